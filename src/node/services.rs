//! The services, answered away from the threads that take input and publish.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use r2r::WrappedServiceTypeSupport;
use r2r::gp_steam::srv::{QueryTrajectory, SaveMap};
use r2r::nav_msgs::msg::Odometry;
use r2r::std_srvs::srv::Trigger;

use super::convert;
use super::intake::Intake;
use super::maps::MapKeeper;
use super::process::guarded;
use super::shared::Shared;
use super::solver::SolverHandle;
use crate::Status;
use crate::input::order::PATIENCE;

const MAX_STAMPS: usize = 10_000;
const MAX_WAITING: usize = 200;
const CHORE_PERIOD: Duration = Duration::from_millis(100);
/// An attempt to answer holds up the intake, so there is a rest before the next.
const RETRY_PERIOD: Duration = Duration::from_millis(300);

type Job<S> = Box<dyn FnOnce(&mut S) + Send>;

/// Services that one thread answers in turn, with the state `S`.
pub struct ServiceGroup<S> {
    sender: Sender<Job<S>>,
    jobs: Receiver<Job<S>>,
}

impl<S: 'static> ServiceGroup<S> {
    pub fn new() -> Self {
        let (sender, jobs) = bounded(MAX_WAITING);
        Self { sender, jobs }
    }

    pub fn offer<T: WrappedServiceTypeSupport + Clone + 'static>(
        &self,
        intake: &mut Intake,
        name: &'static str,
        answer: impl Fn(&mut S, &T::Request) -> T::Response + Clone + Send + 'static,
    ) -> r2r::Result<()> {
        let sender = self.sender.clone();
        intake.serve::<T>(name, move |request| {
            let answer = answer.clone();
            let job = move |state: &mut S| {
                let response = answer(state, &request.message);
                if let Err(error) = respond(&request, &response) {
                    tracing::warn!("the answer to {name} did not reach its caller: {error}");
                }
            };
            if sender.try_send(Box::new(job)).is_err() {
                tracing::warn!("a call of {name} goes unanswered: {MAX_WAITING} others are waiting");
            }
        })
    }

    /// Answers until the intake has ended, and does `chore` in between.
    pub fn run(self, state: &mut S, chore: impl Fn(&mut S)) {
        drop(self.sender);
        loop {
            let job = self.jobs.recv_timeout(CHORE_PERIOD);
            if matches!(job, Err(RecvTimeoutError::Disconnected)) {
                return;
            }
            let work = || {
                job.into_iter().for_each(|job| job(state));
                chore(state);
            };
            if let Err(cause) = guarded(work) {
                tracing::error!("a service failed; please report this: {cause}");
            }
        }
    }
}

/// A new caller's request may come before the middleware has found where its answer goes. Fast DDS then gives
/// up after 0.1 s, and the caller would wait for ever.
fn respond<T: WrappedServiceTypeSupport + Clone + 'static>(
    request: &r2r::ServiceRequest<T>,
    response: &T::Response,
) -> r2r::Result<()> {
    let start = Instant::now();
    loop {
        match request.clone().respond(response.clone()) {
            Err(r2r::Error::RCL_RET_TIMEOUT) if start.elapsed() < PATIENCE => {
                std::thread::sleep(RETRY_PERIOD)
            }
            outcome => return outcome,
        }
    }
}

/// The services that wait for the solver.
pub fn offer_commands(
    group: &ServiceGroup<MapKeeper>,
    intake: &mut Intake,
    solver: SolverHandle,
) -> r2r::Result<()> {
    group.offer::<SaveMap::Service>(intake, "~/save_map", |keeper, request| {
        let result = keeper.save_on_request(&request.path);
        let (Ok(message) | Err(message)) = &result;
        SaveMap::Response { success: result.is_ok(), message: convert::text(message) }
    })?;
    group.offer::<Trigger::Service>(intake, "~/reset", move |_, _| match solver.reset() {
        Some(()) => Trigger::Response { success: true, message: "back to the state at start-up".into() },
        None => Trigger::Response { success: false, message: "the solver failed; see the log".into() },
    })
}

pub fn query(shared: &Shared, request: &QueryTrajectory::Request) -> QueryTrajectory::Response {
    use QueryTrajectory::Response;
    if request.stamps.len() > MAX_STAMPS {
        let count = request.stamps.len();
        tracing::warn!("a query of {count} stamps was refused: ask for at most {MAX_STAMPS} at a time");
        return Response::default();
    }
    let output = shared.output();
    let answer = |stamp| {
        let time = convert::time(stamp);
        let state = output.snapshot.trajectory.as_ref().and_then(|trajectory| trajectory.state(time));
        let Some(state) = state.filter(convert::is_finite) else {
            let header = convert::header(time, &output.frames.map);
            return (Response::UNAVAILABLE as u8, Odometry { header, ..Odometry::default() });
        };
        let status = match state.status {
            Status::Final => Response::FINAL as u8,
            Status::InWindow => Response::IN_WINDOW as u8,
            Status::Extrapolated => Response::EXTRAPOLATED as u8,
        };
        (status, convert::odometry(&state, &output.frames))
    };
    let (status, states) = request.stamps.iter().map(answer).unzip();
    Response { status, states }
}
