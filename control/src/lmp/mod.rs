//! The Link Management Protocol.
