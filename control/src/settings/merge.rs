//! Lays saved changes over the file. The newest edit of a key wins.

use serde_json::Value;

use super::{Edit, edit::step_to, key::by_name, tree};
use crate::config::{Config, Invalid, lenient};

/// The running configuration, and a line for each change that had to go.
pub(super) fn merge(file: &Config, changes: &[Edit]) -> (Config, Vec<String>) {
    let mut merged = file.clone();
    if changes.is_empty() {
        return (merged, Vec::new());
    }
    let mut scratch = tree(file);
    let (current, superseded): (Vec<_>, Vec<_>) =
        changes.iter().partition(|edit| edit.apply(&mut scratch));
    drop(scratch);

    let mut refused = Vec::new();
    apply_valid(&mut merged, &current, &mut refused);
    // A change may have needed one that came after it.
    let retries: Vec<_> = refused.drain(..).map(|(edit, _)| edit).collect();
    apply_valid(&mut merged, &retries, &mut refused);

    let superseded = superseded.into_iter().map(|edit| {
        let key = edit.name();
        format!("dropped the saved change to {key}, because the file or the flags changed it later")
    });
    let refused = refused.into_iter().map(|(edit, invalid)| {
        let key = edit.name();
        format!("dropped the saved change to {key}, which no longer fits the file ({invalid})")
    });
    (merged, superseded.chain(refused).collect())
}

/// Applies as many of `edits` as leave `config` valid, halving the list to find the others.
fn apply_valid<'a>(
    config: &mut Config,
    edits: &[&'a Edit],
    refused: &mut Vec<(&'a Edit, Invalid)>,
) {
    if edits.is_empty() {
        return;
    }
    match (edited(config, edits.iter().copied()), edits) {
        (Ok(valid), _) => *config = valid,
        (Err(invalid), [edit]) => refused.push((edit, invalid)),
        (Err(_), _) => {
            let (front, back) = edits.split_at(edits.len() / 2);
            apply_valid(config, front, refused);
            apply_valid(config, back, refused);
        }
    }
}

/// `config` with all of `edits`, validated.
pub(super) fn edited<'a>(
    config: &Config,
    edits: impl IntoIterator<Item = &'a Edit>,
) -> Result<Config, Invalid> {
    let mut root = tree(config);
    for edit in edits {
        if !edit.apply(&mut root) {
            let cure = "someone else changed it at the same moment; try again";
            return Err(Invalid::new(edit.name(), cure));
        }
    }
    let config = lenient::from_value::<Config>(&root);
    let valid = config.and_then(|config| config.validate().map(|()| config));
    valid.map_err(|invalid| by_name(&root, invalid))
}

/// The changes that remain once the rows that must not outlive the bridge are gone.
pub(super) fn without_volatile(file: &Config, changes: &[Edit]) -> Vec<Edit> {
    if changes.is_empty() {
        return Vec::new();
    }
    let file = tree(file);
    let mut running = file.clone();
    // The superseded changes stay, for `merge` to report.
    let superseded = changes.iter().filter(|edit| !edit.apply(&mut running));
    let mut lasting: Vec<_> = superseded.cloned().collect();
    remove_volatile(&mut running, &file);
    lasting.extend(super::diff(&file, &running));
    lasting
}

/// Rows that the file itself marks volatile are made anew at each start.
fn remove_volatile(value: &mut Value, file: &Value) {
    match value {
        Value::Object(table) => {
            for (key, value) in table {
                remove_volatile(value, &file[key]);
            }
        }
        Value::Array(rows) => rows.retain_mut(|row| {
            if !holds_volatile(row) {
                return true;
            }
            let in_file = step_to(row).and_then(|step| step.follow(file));
            match (is_volatile(row), in_file) {
                (true, Some(original)) if is_volatile(original) => *row = original.clone(),
                (true, _) => return false,
                (false, _) => remove_volatile(row, in_file.unwrap_or(&Value::Null)),
            }
            true
        }),
        _ => {}
    }
}

fn is_volatile(row: &Value) -> bool {
    row["volatile"] == true || row["lifetime"] == "until-reset"
}

fn holds_volatile(value: &Value) -> bool {
    match value {
        Value::Object(table) => is_volatile(value) || table.values().any(holds_volatile),
        Value::Array(rows) => rows.iter().any(holds_volatile),
        _ => false,
    }
}
