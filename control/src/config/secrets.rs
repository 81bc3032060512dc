//! Settings as they may be shown.

use serde_json::Value;

use super::Config;

impl Config {
    /// Every key that has a value, with passwords and communities hidden.
    pub fn without_secrets(&self) -> Value {
        let mut keys = serde_json::to_value(self).unwrap_or_default();
        mask("", &mut keys);
        keys
    }
}

/// Hides the secrets in `value`, whose own key is `key`, and leaves out what is not set.
pub(crate) fn mask(key: &str, value: &mut Value) {
    match value {
        Value::Object(table) => {
            table.retain(|_, value| !value.is_null());
            table.iter_mut().for_each(|(key, value)| mask(key, value));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| mask(key, item)),
        Value::String(text) if key.ends_with("password") || key.ends_with("community") => {
            *text = "(hidden)".into();
        }
        _ => {}
    }
}
