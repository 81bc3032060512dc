//! The `trestle` command.

mod cli;
mod demo;
mod topology;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use trestle_control::text::printable;

fn main() -> ExitCode {
    let Err(error) = cli::Cli::read().run() else {
        return ExitCode::SUCCESS;
    };
    // A reader such as `head` has seen enough.
    let cause = error.downcast_ref::<io::Error>();
    if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(
        io::stderr(),
        "trestle: {}",
        printable(&format!("{error:#}"))
    );
    ExitCode::FAILURE
}
