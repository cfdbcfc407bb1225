"""Dimensions. An indexed name is written out as plain ones on reading, so the solvers never see one."""
