"""The code that proposes designs. A bug here can lose a design, but cannot certify a false one."""
