//! The command-line tool; not part of the library's stable interface.

mod console;
mod dead_reckoning;
mod failure;
mod outcome;
mod replay;
mod report;
mod score;
mod simulate;
mod solve;
mod stretch;
mod summary;
mod train;

use std::io::Write;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};

use self::failure::Failure;

/// Continuous-time landmark SLAM and localization on ROS 2 bags, with no ROS installed.
#[derive(Parser)]
#[command(name = "gp_steam", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log each warning as the node would, as well as the totals at the end
    #[arg(short, long, global = true, display_order = 100)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Estimate the trajectory and the map from a bag
    Solve(Box<solve::SolveArgs>),
    /// Learn the motion prior and the sensor noise from a bag, and write a parameter file
    Train(Box<train::TrainArgs>),
    /// Write a simulated run: a bag, the true trajectory and the true map
    Simulate(simulate::SimulateArgs),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(cli) => {
            console::start_logging(cli.verbose);
            match cli.command {
                Command::Solve(args) => solve::run(&args),
                Command::Train(args) => train::run(&args),
                Command::Simulate(args) => simulate::run(&args),
            }
        }
        Err(help)
            if !help.use_stderr() || help.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =>
        {
            help.exit()
        }
        Err(error) => Err(Failure::Usage(one_line(&error))),
    };
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    writeln!(std::io::stderr(), "error: {}", failure.to_string().replace(char::is_control, " ")).ok();
    ExitCode::from(if matches!(failure, Failure::Usage(_) | Failure::Param(_)) { 2 } else { 1 })
}

fn one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let cause = paragraphs.filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more"));
    let parts: Vec<_> = cause.map(|part| part.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    format!("{}; see --help", parts.join("; "))
}
