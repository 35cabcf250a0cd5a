from precision._line import *
