//! `trestle topology`.
