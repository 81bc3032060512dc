//! IDRP for IP.
