from precision._anywhere import *
