//! Commands and flags, one to a line: `port add`, `port add --vlan <ID>`, `run --datapath xsk`.

use std::{path::Path, process::Command};

use super::List;
use crate::support::*;

fn help(binary: &Path, words: &str) -> Outcome {
    let nowhere = tempfile::tempdir().unwrap();
    let mut command = Command::new(binary);
    command.env("TRESTLE_RUNTIME_DIR", nowhere.path());
    Outcome::of(command.args(words.split_whitespace()).arg("--help"))
}

/// Whether today's binary understands a line, even as a hidden alias. The words in front of
/// `--help` are checked first, and nothing is run.
pub fn is_taken(line: &str) -> bool {
    match line.split_once(" <") {
        Some((flag, _)) => (help(Path::new(TRESTLE), flag).stderr).contains("a value is required"),
        None => help(Path::new(TRESTLE), line).success,
    }
}

/// All that the help of `binary` lists.
pub fn survey(binary: &Path) -> List {
    let (mut unseen, mut list) = (vec![String::new()], List::new());
    while let Some(command) = unseen.pop() {
        let page = help(binary, &command).stdout;
        let listed = page.split_once("Commands:\n").unwrap_or_default().1.lines();
        let names = listed.map_while(|line| line.split_whitespace().next());
        unseen.extend(
            names
                .filter(|&name| name != "help")
                .map(|name| format!("{command} {name}")),
        );
        let lines = flags(&page).into_iter().chain([String::new()]);
        list.extend(lines.map(|flag| format!("{command} {flag}").trim().to_owned()));
    }
    list.remove("");
    list
}

/// The flags on a page of help, and the keywords that a flag or an argument takes.
fn flags(page: &str) -> Vec<String> {
    let (mut flags, mut latest) = (Vec::new(), "");
    for line in page.lines().map(str::trim) {
        if let Some(keyword) = line.strip_prefix("- ") {
            flags.push(format!("{latest} {}", keyword.split(':').next().unwrap()));
        } else if line.starts_with('-') {
            let usage = line.split("  ").next().unwrap();
            let (names, value) = usage.split_at(usage.find(" <").unwrap_or(usage.len()));
            for name in names.split(", ").filter(|_| !names.ends_with("--help")) {
                flags.push(format!("{name}{value}"));
                latest = name;
            }
        }
        if let Some((_, keywords)) = line.split_once("[possible values: ") {
            let keywords = keywords.trim_end_matches(']').split(", ");
            flags.extend(keywords.map(|it| format!("{latest} {it}").trim().to_owned()));
        }
    }
    flags
}
