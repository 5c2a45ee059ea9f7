//! Ends the simulated robot on SIGINT or SIGTERM, even while it is stuck in the middleware.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use super::process;

/// How long an orderly exit may take; `ros2 launch` escalates after 5 s.
const DEADLINE: Duration = Duration::from_secs(2);

unsafe extern "C" {
    /// Unlike `exit`, it does not run the middleware's destructors, which wait for the same locks.
    safe fn _exit(status: std::ffi::c_int) -> !;
}

/// The channel closes at the signal.
pub struct StopSignal(Receiver<()>);

pub struct Stopped;

impl StopSignal {
    /// Publishing and shutting down can block, so the signals are watched by a thread that does neither,
    /// for as long as the process lives.
    pub fn watch() -> std::io::Result<Self> {
        let runtime = process::runtime()?;
        let interruption = process::interruption(&runtime)?;
        let (sender, receiver) = channel();
        thread::Builder::new().name("signals".to_owned()).spawn(move || {
            runtime.block_on(interruption);
            drop(sender);
            thread::sleep(DEADLINE);
            _exit(0);
        })?;
        Ok(Self(receiver))
    }

    /// Fails as soon as a signal has come, even for a duration of zero.
    pub fn sleep(&self, duration: Duration) -> Result<(), Stopped> {
        if self.0.recv_timeout(duration) == Err(RecvTimeoutError::Timeout) { Ok(()) } else { Err(Stopped) }
    }
}
