# A logging configuration that changes nothing. See quiet_pyswarms.py.
version: 1
incremental: true
