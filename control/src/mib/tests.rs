//! The tree against a plain sorted list, and the rules of Set.
