from precision._points import *
