from precision import *
