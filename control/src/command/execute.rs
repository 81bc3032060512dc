//! Carries out commands.

use anyhow::{anyhow, bail, ensure};
use serde_json::json;
use trestle_dataplane::{PortSet, Probe};

use super::{Command, explain, show};
use crate::{
    config::Config,
    report::Report,
    settings::key,
    switch::{CommitError, Draft, Switch},
};

pub(super) fn run(switch: &Switch, command: Command) -> anyhow::Result<Report> {
    let (before, mut notes) = (switch.config(), Vec::new());
    match command {
        Command::Show(what) => return show::show(switch, &what),
        Command::Explain {
            port,
            source,
            destination,
            vlan,
        } => {
            let probe = Probe {
                ingress: switch.port_number(&port)?,
                source,
                destination,
                tag: vlan,
            };
            return explain::explain(switch, probe);
        }
        Command::Reload { discard_changes } => {
            let warnings = switch.reload(!discard_changes)?;
            let report = Report::new(json!({ "warnings": warnings }));
            return Ok(warnings.iter().fold(report, Report::note));
        }
        Command::Service {
            service,
            verb,
            argument,
        } => {
            let outcome = show::service(switch, &service)?.command(&verb, argument.as_deref())?;
            return Ok(outcome.lines().fold(Report::new(&outcome), Report::note));
        }
        Command::Flush(None) => switch.tables().flush(PortSet::ALL),
        Command::Flush(Some(port)) => {
            (switch.tables()).flush(PortSet::only(switch.port_number(&port)?));
        }
        Command::Migrate(port) => {
            let port = switch.port_number(&port)?;
            ensure!(switch.config().stp.enabled, "spanning tree is off");
            switch.stp().request_migration(port);
            switch.wake();
        }
        Command::Set(assignments) => edit(switch, |config| {
            *config = key::assign(config, &assignments)?;
            Ok(())
        })?,
        Command::AddPort(port) => notes = switch.add_port(*port)?,
        Command::RemovePort(name) => remove_port(switch, &name)?,
        Command::EnablePort(name, enabled) => {
            switch.port_number(&name)?;
            let mut draft = switch.draft();
            draft.enable_port(&name, enabled);
            commit(switch, draft)?;
        }
        Command::AddStatic(entry) => edit(switch, |config| {
            for port in entry.ports.iter().chain(&entry.receive_port) {
                switch.port_number(port)?;
            }
            config.statics.retain(|old| old.key() != entry.key());
            config.statics.push(entry);
            Ok(())
        })?,
        Command::DeleteStatic {
            address,
            vlan,
            receive_port,
        } => edit(switch, |config| {
            let key = (address, vlan, receive_port.as_deref());
            match config.statics.iter().position(|entry| entry.key() == key) {
                Some(place) => drop(config.statics.remove(place)),
                None if config.statics.iter().any(|it| it.address == address) => {
                    bail!("give the --vlan and --receive-port that the entry for {address} has")
                }
                None => {
                    bail!("{address} has no static entry; `trestle fdb flush` forgets learned ones")
                }
            }
            Ok(())
        })?,
    }
    let warnings = switch.config().warnings_since(&before);
    notes.extend(warnings.iter().map(|warning| format!("warning: {warning}")));
    Ok(notes.iter().fold(Report::new(json!({})), Report::note))
}

fn edit(
    switch: &Switch,
    change: impl FnOnce(&mut Config) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut draft = switch.draft();
    change(&mut draft.config)?;
    commit(switch, draft)
}

fn commit(switch: &Switch, draft: Draft) -> anyhow::Result<()> {
    switch.commit(draft).map_err(|error| match error {
        CommitError::Failed(cause) => anyhow!("{cause}; nothing was changed"),
        invalid => invalid.into(),
    })
}

fn remove_port(switch: &Switch, name: &str) -> anyhow::Result<()> {
    switch.port_number(name)?;
    let mut draft = switch.draft();
    draft.config.ports.retain(|port| port.name != name);
    switch.commit(draft).map_err(|error| match error {
        CommitError::Invalid(invalid) => {
            anyhow!("{} depends on port {name}; change that first", invalid.path)
        }
        failed => failed.into(),
    })
}
