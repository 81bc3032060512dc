//! Maps a network over SNMP.
