//! A network on a virtual clock, for testing protocols.
