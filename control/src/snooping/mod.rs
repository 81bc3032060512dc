//! IGMP and MLD snooping.
