//! For `#[serde(with = "crate::config::duration")]`: a `Duration` written as `"300s"` or `"5ms"`.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serializer, de::Error};

pub fn serialize<S: Serializer>(value: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&humantime::format_duration(*value))
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = String::deserialize(deserializer)?;
    // Lower case also keeps "5M" from meaning five months.
    humantime::parse_duration(&text.trim().to_lowercase()).map_err(|_| {
        D::Error::custom(format!(
            "{text:?} is not a duration; write a number and a unit, like \"300s\", \"5m\" or \"50ms\""
        ))
    })
}
