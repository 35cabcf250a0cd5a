from precision._legendre import *
