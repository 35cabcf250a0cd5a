from generated.integrands import *
