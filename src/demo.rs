//! `trestle demo`.
