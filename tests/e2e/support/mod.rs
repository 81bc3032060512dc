//! The fixture.

pub mod snmp;
