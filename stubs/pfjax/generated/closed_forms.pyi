from generated.closed_forms import *
