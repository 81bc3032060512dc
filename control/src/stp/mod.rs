//! Spanning tree.
