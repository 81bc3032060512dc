//! Neighbour discovery: PDP and LLDP.
