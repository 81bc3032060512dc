//! End-to-end tests: the real binary, on veth, in network namespaces of their own.

mod bridge_mib;
mod bridging;
mod chaos;
mod compatibility;
mod cut_through;
mod demo;
mod discovery;
mod doctor;
mod idrp;
mod lmp;
mod metrics;
mod operations;
mod snmp;
mod spanning_tree;
mod support;
mod switching;
mod topology;
