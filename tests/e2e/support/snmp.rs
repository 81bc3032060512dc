//! net-snmp's tools.
