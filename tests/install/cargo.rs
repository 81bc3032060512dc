//! `cargo install --git`.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use trestle_dataplane::lab::output_of;

use crate::{CHECKOUT, machine::Machine, support::*};

/// Commits to the repository `$1` what Git would take from the checkout, committed there or not.
const SNAPSHOT: &str = r#"
    git init --quiet "$1"
    git -c safe.directory="$PWD" ls-files -z --cached --others --exclude-standard |
        tar --create --null --ignore-failed-read --files-from - | tar --extract --directory "$1"
    cd "$1"
    git add --all
    git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit --quiet -m test
"#;

#[test]
fn cargo_installs_a_working_bridge_from_a_git_url() {
    let repository = tempfile::tempdir().unwrap();
    let mut snapshot = Command::new("sh");
    snapshot
        .args(["-ec", SNAPSHOT, "sh"])
        .arg(repository.path());
    output_of(snapshot.current_dir(CHECKOUT)).unwrap();

    // The dependencies that this test was built with are used again, and left as they are.
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from).unwrap();
    let machine = Machine::new(&[target, &cargo_home]);
    let install = |arguments: &str| {
        let mut command = machine.command("");
        command.args([env!("CARGO"), "install", "--root", "/usr/local", "--git"]);
        command.arg(format!("file://{}", repository.path().display()));
        command.arg("--target-dir").arg(target);
        command.args(arguments.split_whitespace());
        Outcome::of(command.env("CARGO_INCREMENTAL", "0"))
    };

    // Offline, Cargo refuses even a local clone. Asking for what is not there makes the clone.
    let cloned = install("no-such-package").stderr;
    assert!(
        cloned.contains("could not find `no-such-package`"),
        "{cloned}"
    );
    let installed = install("--offline --locked --debug --force trestle");
    assert!(installed.success, "{}", installed.stderr);
    drop(repository);

    let _bridge = machine.start_bridge("/usr/local/bin/trestle run eth1 eth2");
    machine.passes_traffic();
}
