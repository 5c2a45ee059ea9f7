//! What both programs need as processes: start-up, logging, signals and the exit status.

use std::io::Write;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use r2r::rcl_interfaces::msg::Log;
use r2r::{LogSeverity, QosProfile};
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::fmt::MakeWriter;

use super::{clock, convert};

#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Map(String),
    #[error(transparent)]
    Param(#[from] crate::ParamError),
    #[error(transparent)]
    File(#[from] crate::io::FileError),
    #[error(transparent)]
    Estimator(#[from] crate::EstimatorError),
    #[error("ROS 2 refused: {0}")]
    Ros(#[from] r2r::Error),
    #[error(transparent)]
    System(#[from] std::io::Error),
}

pub fn exit_code(result: Result<(), NodeError>) -> ExitCode {
    let Err(failure) = result else { return ExitCode::SUCCESS };
    eprintln!("error: {failure}");
    ExitCode::from(if matches!(failure, NodeError::Usage(_) | NodeError::Param(_)) { 2 } else { 1 })
}

/// Runs `work`, and turns a panic into its message.
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let literal = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
        literal.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap_or_default()
    })
}

/// Locks `mutex` even if a thread has panicked with it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Creates the node, and sends `tracing` events to its log.
pub fn create_node(name: &str) -> Result<r2r::Node, NodeError> {
    // r2r panics on arguments that rcl refuses.
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let context = guarded(r2r::Context::create);
    panic::set_hook(hook);
    let context = context.map_err(|cause| NodeError::Usage(format!("ROS 2 did not start: {cause}")))?;

    let mut node = r2r::Node::create(context?, name, "")?;
    let rosout = node.create_publisher("/rosout", QosProfile::default().keep_last(100).transient_local())?;
    let log = RosLog { logger: node.logger().to_owned(), rosout: Mutex::new(rosout) };
    let plain =
        tracing_subscriber::fmt().without_time().with_level(false).with_target(false).with_ansi(false);
    plain.with_writer(log).init();
    Ok(node)
}

pub fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// Takes over SIGINT and SIGTERM at once; the future ends at the first of either.
pub fn interruption(runtime: &tokio::runtime::Runtime) -> std::io::Result<impl Future<Output = ()> + use<>> {
    let _entered = runtime.enter();
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// rcl's console and log file, and `/rosout`, which r2r leaves out.
struct RosLog {
    logger: String,
    rosout: Mutex<r2r::Publisher<Log>>,
}

struct LogLine<'a>(&'a RosLog, Level);

impl<'a> MakeWriter<'a> for RosLog {
    type Writer = LogLine<'a>;

    fn make_writer(&'a self) -> LogLine<'a> {
        LogLine(self, Level::INFO)
    }

    fn make_writer_for(&'a self, event: &tracing::Metadata<'_>) -> LogLine<'a> {
        LogLine(self, *event.level())
    }
}

impl Write for LogLine<'_> {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        let RosLog { logger, rosout } = self.0;
        let (severity, level) = match self.1 {
            Level::ERROR => (LogSeverity::Error, 40),
            Level::WARN => (LogSeverity::Warn, 30),
            _ => (LogSeverity::Info, 20),
        };
        let msg = convert::text(String::from_utf8_lossy(line).trim());
        r2r::log(&msg, logger, "", 0, severity);
        let stamp = convert::stamp(clock::from_system(SystemTime::now()));
        let entry = Log { stamp, level, name: logger.clone(), msg, ..Log::default() };
        // This fails only once the node is gone, and the console has the line anyway.
        lock(rosout).publish(&entry).ok();
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
