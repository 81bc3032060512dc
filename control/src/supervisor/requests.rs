//! Answers the control process, which is trusted with the settings and with nothing else.

use std::{
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream,
    },
    path::Path,
    sync::OnceLock,
};

use anyhow::Context;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType, connect, socket_with};
use tracing::{error, info, warn};

use super::{Bridge, systemd};
use crate::{
    channel,
    protocol::{Change, Reply, Request, Welcome},
    system::release_free_memory,
    text::printable,
};

/// How the start of one control process ended: ready, or with this fatal error.
pub(super) type Start = OnceLock<Result<(), String>>;

/// Returns when the control process has gone, or has said something that makes no sense.
pub(super) fn serve(bridge: &Bridge, socket: &UnixStream, welcome: &Welcome, start: &Start) {
    while let Ok((request, mut fds)) = channel::receive_with(socket, channel::MAX_MESSAGE) {
        let mut passed = fds.pop();
        let reply = answer(bridge, request, &mut passed, welcome, start)
            .unwrap_or_else(|error| Reply::Failed(format!("{error:#}")));
        let fds = Vec::from_iter(passed.as_ref().map(AsFd::as_fd));
        if channel::send_with(socket, &reply, &fds).is_err() {
            break;
        }
        if matches!(reply, Reply::InForce { .. }) {
            release_free_memory();
        }
    }
    let _ = socket.shutdown(std::net::Shutdown::Both);
}

/// `passed` holds the descriptor that came with the request, and then the one to go with the reply.
fn answer(
    bridge: &Bridge,
    request: Request,
    passed: &mut Option<OwnedFd>,
    welcome: &Welcome,
    start: &Start,
) -> anyhow::Result<Reply> {
    let received = passed.take();
    match request {
        Request::Snapshot => return bridge.in_force(),
        Request::Change {
            change,
            farewells_sent,
        } => return make_change(bridge, &change, farewells_sent),
        Request::SavedChanges => {
            let changes = bridge.settings.lock().current().changes().to_vec();
            return Ok(Reply::SavedChanges(changes));
        }
        Request::LoadValue(name) => {
            return Ok(Reply::Value(bridge.settings.lock().value(&name).cloned()));
        }
        Request::SaveValue(name, value) => bridge.settings.lock().set_value(name, value)?,
        Request::RestoreAdminState(port) => return bridge.restore_admin_state(&port),
        Request::Multicast(multicast) => bridge.dataplane.set_multicast(multicast),
        Request::Capture(port) => {
            let output = received.context("the capture has nowhere to go")?;
            bridge.dataplane.capture(port, output)?;
        }
        Request::ConnectAgentx => {
            let path = bridge.settings.lock().current().config.snmp.agentx.clone();
            let path = path.context("snmp.agentx is not set")?;
            let connection = connect_without_waiting(&path);
            *passed = Some(connection.with_context(|| path.display().to_string())?);
        }
        Request::Fatal(message) => drop(start.set(Err(printable(&message).into_owned()))),
        Request::Ready => {
            if start.set(Ok(())).is_ok() {
                announce(bridge, welcome);
            }
        }
    }
    Ok(Reply::Done)
}

fn make_change(bridge: &Bridge, change: &Change, farewells_sent: bool) -> anyhow::Result<Reply> {
    let is_reload = matches!(change, Change::Reload { .. });
    if is_reload {
        systemd::reloading();
    }
    let reply = bridge.change(change, farewells_sent);
    if let Err(cause) = &reply {
        let what = if is_reload { "reload" } else { "change" };
        let cause = format!("{cause:#}");
        error!(
            "the {what} failed, and nothing was changed: {}",
            printable(&cause)
        );
    }
    if is_reload && !matches!(reply, Ok(Reply::Closing(_))) {
        systemd::ready();
    }
    reply
}

fn announce(bridge: &Bridge, welcome: &Welcome) {
    if welcome.restarts > 0 {
        return info!("the new control process has taken over");
    }
    let mut settings = bridge.settings.lock();
    if let Err(error) = settings.save() {
        warn!("{error:#}; changes will be refused until it can be saved");
    }
    let revision = settings.current();
    revision.warnings.iter().for_each(|it| warn!("{it}"));
    if let count @ 1.. = revision.changes().len() {
        info!("saved changes in force: {count}; `trestle show changes` lists them");
    }
    let ports = revision.config.ports.iter().map(|port| port.name.as_str());
    let ports = match ports.collect::<Vec<_>>().join(" ") {
        none if none.is_empty() => "no ports".into(),
        names => format!("ports {names}"),
    };
    let address = revision.address().unwrap_or_default();
    info!(
        "bridge {} is ready: address {address}, {ports}",
        welcome.name
    );
    systemd::ready();
}

/// A master agent that has stopped accepting must not hold up the supervisor.
fn connect_without_waiting(path: &Path) -> std::io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    connect(&socket, &SocketAddrUnix::new(path)?)?;
    rustix::io::ioctl_fionbio(&socket, false)?;
    Ok(socket)
}
