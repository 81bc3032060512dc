//! net-snmp's tools as the manager: `snmpget` and its kin, and `snmptrapd`.
//!
//! OIDs are numeric, without a leading dot, so that these tests need no MIB files. Values are as
//! net-snmp prints them, without type or quotes.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{Daemon, Node, Outcome, shared, wait_for};

/// The settings that [`Manager::new`] and [`TrapReceiver::start`] expect. More keys may follow.
pub const SETTINGS: &str = r#"
[snmp]
write_community = "private"
trap_targets = ["127.0.0.1:162"]
"#;

const NUMERIC: &str = "-OnqetU --hexOutputLength=0";

/// A net-snmp program that sees none of this machine's settings, MIBs or saved state.
pub fn tool(node: &Node, home: &Path, line: &str) -> Command {
    let mut command = node.namespace.command_line(line);
    command
        .env("SNMPCONFPATH", home)
        .env("SNMP_PERSISTENT_DIR", home)
        .env("MIBS", "")
        .env("MIBDIRS", home);
    command
}

/// The outside MIB files and our own, as a value for `-M`. It needs [`shared`].
#[track_caller]
pub fn mib_path() -> String {
    let own = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("mibs");
    format!("{}:{}", shared("mibs").display(), own.display())
}

pub struct Manager {
    node: Node,
    home: TempDir,
    address: String,
    read: String,
    write: String,
}

impl Manager {
    /// SNMPv2c to `127.0.0.1:161` in `node`. It reads as `public` and writes as `private`.
    pub fn new(node: &Node) -> Self {
        Self {
            write: "-v2c -c private".into(),
            ..Self::with(node, "-v2c -c public", "127.0.0.1")
        }
    }

    /// `credentials` are net-snmp's options, such as `-v1 -c public`.
    pub fn with(node: &Node, credentials: &str, address: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join("cert_indexes")).unwrap();
        Self {
            node: node.clone(),
            home,
            address: address.into(),
            read: credentials.into(),
            write: credentials.into(),
        }
    }

    /// `program`, which may carry options, aimed at the agent. Arguments can be added.
    pub fn command(&self, program: &str) -> Command {
        let (program, options) = program.split_once(' ').unwrap_or((program, ""));
        let credentials = if program == "snmpset" {
            &self.write
        } else {
            &self.read
        };
        // One long wait: a Set that is sent twice may be refused the second time.
        let line = format!(
            "{program} -t 20 -r 0 {credentials} {options} {}",
            self.address
        );
        tool(&self.node, self.home.path(), &line)
    }

    /// Runs `program`, which may fail, with `arguments` split at white space.
    #[track_caller]
    pub fn try_run(&self, program: &str, arguments: &str) -> Outcome {
        Outcome::of(self.command(program).args(arguments.split_whitespace()))
    }

    #[track_caller]
    fn variables(&self, program: &str, arguments: &str) -> Vec<(String, String)> {
        let outcome = self.try_run(&format!("{program} {NUMERIC}"), arguments);
        assert!(outcome.success, "{program} {arguments}: {outcome:?}");
        outcome.stdout.lines().filter_map(variable).collect()
    }

    /// The value, or `None` if there is no such object or instance.
    #[track_caller]
    pub fn try_get(&self, oid: &str) -> Option<String> {
        self.variables("snmpget", oid).pop().map(|(_, value)| value)
    }

    #[track_caller]
    pub fn get(&self, oid: &str) -> String {
        let value = self.try_get(oid);
        assert!(value.is_some(), "{oid} has no value");
        value.unwrap()
    }

    /// An integer, counter, gauge or TimeTicks.
    #[track_caller]
    pub fn number(&self, oid: &str) -> i64 {
        self.get(oid).parse().unwrap()
    }

    /// An OCTET STRING, whatever is in it.
    #[track_caller]
    pub fn octets(&self, oid: &str) -> Vec<u8> {
        let (_, hex) = self.variables("snmpget -Ox", oid).pop().expect(oid);
        hex.split_whitespace()
            .map(|octet| u8::from_str_radix(octet, 16).unwrap())
            .collect()
    }

    /// The value of each instance under `oid`, with the arcs that follow `oid`.
    /// It fails if OIDs do not increase.
    #[track_caller]
    pub fn walk(&self, oid: &str) -> Vec<(String, String)> {
        let prefix = format!("{oid}.");
        let variables = self.variables("snmpbulkwalk -Cr50", oid).into_iter();
        variables
            .filter_map(|(name, value)| Some((name.strip_prefix(&prefix)?.into(), value)))
            .collect()
    }

    /// One Set that must succeed, of `OID TYPE VALUE` triples as `snmpset` takes them.
    #[track_caller]
    pub fn set(&self, variables: &str) {
        self.variables("snmpset", variables);
    }

    /// One Set that must fail. Returns the error, such as `wrongValue`.
    #[track_caller]
    pub fn set_fails(&self, variables: &str) -> String {
        self.refusal(variables).0
    }

    /// One Set that must fail. Returns the error and the OID that it blames.
    #[track_caller]
    pub fn refusal(&self, variables: &str) -> (String, String) {
        let outcome = self.try_run("snmpset -On", variables);
        assert!(
            outcome.stderr.contains("Reason: "),
            "snmpset {variables} was not refused: {outcome:?}"
        );
        let word_after = |label| {
            let (_, rest) = outcome.stderr.split_once(label).unwrap_or_default();
            rest.split_whitespace()
                .next()
                .unwrap_or_default()
                .trim_matches(['(', ')', '.'])
                .to_owned()
        };
        (word_after("Reason: "), word_after("Failed object: "))
    }
}

/// Reads `.1.3.6.1.2.1.1.5.0 "name"`.
fn variable(text: &str) -> Option<(String, String)> {
    let (oid, value) = text.strip_prefix('.')?.split_once(' ')?;
    let absent = value.starts_with("No Such ") || value.starts_with("No more variables");
    let value = value
        .strip_prefix('.')
        .unwrap_or(value)
        .trim_matches('"')
        .trim_end();
    (!absent).then(|| (oid.into(), value.into()))
}

/// A trap or inform that `snmptrapd` accepted.
#[derive(Debug, Clone)]
pub struct Trap {
    /// Such as `TRAP2, SNMP v2c, community public`.
    pub security: String,
    pub oid: String,
    /// Those after sysUpTime and snmpTrapOID.
    pub variables: Vec<(String, String)>,
}

impl Trap {
    /// The value of the first variable that is `oid` or under it.
    pub fn value(&self, oid: &str) -> Option<&str> {
        let mut variables = self.variables.iter();
        variables
            .find(|(name, _)| name == oid || name.starts_with(&format!("{oid}.")))
            .map(|(_, value)| value.as_str())
    }

    fn parse(line: &str) -> Option<Self> {
        let mut parts = line.strip_prefix("trap|")?.strip_suffix("|end")?.split('|');
        let security = parts.next()?.into();
        let mut variables = parts.filter_map(variable).skip(1);
        Some(Self {
            security,
            oid: variables.next()?.1,
            variables: variables.collect(),
        })
    }
}

pub struct TrapReceiver {
    daemon: Daemon,
    _home: TempDir,
}

impl TrapReceiver {
    /// `snmptrapd` on `127.0.0.1:162` in `node`, for the community `public`.
    #[track_caller]
    pub fn start(node: &Node) -> Self {
        Self::with(node, "127.0.0.1:162", "authCommunity log public")
    }

    /// `settings` are lines of `snmptrapd.conf`.
    #[track_caller]
    pub fn with(node: &Node, address: &str, settings: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        let file = home.path().join("receiver.conf");
        std::fs::write(&file, format!("{settings}\n")).unwrap();
        let line = format!(
            r"snmptrapd -f -X -n -Le {NUMERIC} -C -c {} -F trap|%P|%V|%v|end\n {address}",
            file.display()
        );
        let daemon = Daemon::spawn(tool(node, home.path(), &line));
        daemon.wait_for_log("NET-SNMP version");
        Self {
            daemon,
            _home: home,
        }
    }

    /// All so far, oldest first.
    pub fn all(&self) -> Vec<Trap> {
        self.daemon.log().lines().filter_map(Trap::parse).collect()
    }

    /// Those so far whose snmpTrapOID is `oid`.
    pub fn received(&self, oid: &str) -> Vec<Trap> {
        self.all()
            .into_iter()
            .filter(|trap| trap.oid == oid)
            .collect()
    }

    /// Waits for the first with this snmpTrapOID.
    #[track_caller]
    pub fn expect(&self, oid: &str) -> Trap {
        self.expect_nth(oid, 1)
    }

    /// Waits for the `count`th with this snmpTrapOID, counting from 1.
    #[track_caller]
    pub fn expect_nth(&self, oid: &str, count: usize) -> Trap {
        wait_for(&format!("trap {oid} number {count} arrives"), || {
            self.received(oid).into_iter().nth(count - 1)
        })
    }
}
