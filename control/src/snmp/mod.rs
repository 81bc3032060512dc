//! The SNMP agent.
