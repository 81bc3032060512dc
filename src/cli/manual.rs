//! The manual page and the shell completions, made from the command line's own description.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Cli;

const FILES: &str = "\
.SH ENVIRONMENT
.TP
TRESTLE_LOG
How much the bridge logs: error, warn, info (the default) or debug.
.TP
TRESTLE_RUNTIME_DIR
Where the control sockets are, instead of /run/trestle.
.SH FILES
.TP
/run/trestle/NAME.sock
The control socket.
.TP
/var/lib/trestle/NAME/state.json
Port numbers, the bridge address and the changes made at run time.
.SH SIGNALS
SIGHUP reloads the configuration file. SIGTERM and SIGINT stop the bridge.
";

/// One page holds every command.
pub fn man_page() -> anyhow::Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let mut page = Vec::new();
    let man = Man::new(command.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    writeln!(page, ".SH COMMANDS")?;
    describe_subcommands(&mut page, &command)?;
    page.extend(FILES.as_bytes());
    Ok(io::stdout().write_all(&page)?)
}

fn describe_subcommands(page: &mut Vec<u8>, parent: &Command) -> io::Result<()> {
    for command in parent.get_subcommands().filter(|it| !it.is_hide_set()) {
        if command.has_subcommands() {
            describe_subcommands(page, command)?;
            continue;
        }
        writeln!(page, ".SS {}", command.get_bin_name().unwrap_or_default())?;
        let is_everywhere = |id: &clap::Id| id == "name" || id == "help";
        let man = Man::new(command.clone().mut_args(|arg| {
            let hidden = is_everywhere(arg.get_id());
            arg.hide(hidden)
        }));
        for render in [
            Man::render_synopsis_section,
            Man::render_description_section,
            Man::render_options_section,
        ] {
            let mut section = Vec::new();
            render(&man, &mut section)?;
            // Within a command, a section is only a paragraph.
            let section = String::from_utf8_lossy(&section);
            let body = section.lines().skip_while(|line| !line.starts_with(".SH"));
            writeln!(page, ".PP")?;
            body.skip(1).try_for_each(|line| writeln!(page, "{line}"))?;
        }
    }
    Ok(())
}

pub fn completions(shell: Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "trestle", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
