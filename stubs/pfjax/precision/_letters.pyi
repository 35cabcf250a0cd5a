from precision._letters import *
