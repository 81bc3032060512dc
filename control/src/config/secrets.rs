//! Settings as they may be shown.

use serde_json::Value;

use super::{Config, Invalid};

/// Stands where a secret would.
const PLACEHOLDER: &str = "(hidden)";

impl Config {
    /// Every key that has a value, with passwords and communities hidden.
    pub fn without_secrets(&self) -> Value {
        let mut keys = serde_json::to_value(self).unwrap_or_default();
        mask("", &mut keys);
        keys
    }
}

fn is_secret(key: &str) -> bool {
    key.ends_with("password") || key.ends_with("community")
}

/// Hides the secrets in `value`, whose own key is `key`, and leaves out what is not set.
pub(crate) fn mask(key: &str, value: &mut Value) {
    match value {
        Value::Object(table) => {
            table.retain(|_, value| !value.is_null());
            table.iter_mut().for_each(|(key, value)| mask(key, value));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| mask(key, item)),
        Value::String(text) if is_secret(key) => *text = PLACEHOLDER.into(),
        _ => {}
    }
}

/// Refuses what [`mask`] left in `value`, which would otherwise be a secret that everyone knows.
pub(super) fn refuse_placeholders(key: &str, value: &Value) -> Result<(), Invalid> {
    let below = |step: String, Invalid { path, message }| {
        let dot = if path.is_empty() || path.starts_with('[') {
            ""
        } else {
            "."
        };
        Invalid::new(format!("{step}{dot}{path}"), message)
    };
    match value {
        Value::Object(table) => table.iter().try_for_each(|(key, value)| {
            refuse_placeholders(key, value).map_err(|it| below(key.clone(), it))
        }),
        Value::Array(items) => items.iter().enumerate().try_for_each(|(place, item)| {
            refuse_placeholders(key, item).map_err(|it| below(format!("[{place}]"), it))
        }),
        Value::String(text) if is_secret(key) && text.trim().eq_ignore_ascii_case(PLACEHOLDER) => {
            let cause = format!("{PLACEHOLDER:?} is what Trestle prints in place of a secret");
            Err(Invalid::new("", format!("{cause}; give the secret itself")))
        }
        _ => Ok(()),
    }
}
