//! What signals do while a pipe is being read or a file is being written. At other times each ends the program, as by
//! default.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};
use std::ffi::c_int;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};
use std::time::Duration;

const SIGHUP: c_int = 1;
/// The exit status after a second Ctrl-C, as a shell would give it.
const QUIT: c_int = 128 + SIGINT;
/// How soon a signal is noticed while a file is being written.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Why a live capture is read no further.
#[derive(Clone, Copy)]
pub enum Stop {
    /// The user has seen enough.
    CtrlC,
    /// The signal of this name has cut the capture short.
    Killed(&'static str),
}

#[derive(Default)]
struct Flags {
    ctrl_c: Arc<AtomicBool>,
    killed_by: Arc<AtomicUsize>,
    guards: Mutex<usize>,
    has_no_guard: Arc<AtomicBool>,
    /// The program was started with SIGINT ignored, as a script's background job is. Such a SIGINT still ends a pipe.
    ignores_ctrl_c: OnceLock<bool>,
}

static FLAGS: LazyLock<Flags> = LazyLock::new(|| {
    let flags = Flags::default();
    // A signal without a handler ends the program, which is no pass either.
    let _ = flags.register();
    flags
});

impl Flags {
    fn register(&self) -> io::Result<()> {
        if !self.ignores_ctrl_c() {
            flag::register_conditional_default(SIGINT, self.has_no_guard.clone())?;
        }
        flag::register_conditional_shutdown(SIGINT, QUIT, self.ctrl_c.clone())?;
        flag::register(SIGINT, self.ctrl_c.clone())?;
        // `nohup` has SIGHUP ignored, and a handler would undo that.
        for signal in [SIGTERM].into_iter().chain((is_ignored(SIGHUP) == Some(false)).then_some(SIGHUP)) {
            flag::register_conditional_default(signal, self.has_no_guard.clone())?;
            flag::register_usize(signal, self.killed_by.clone(), signal as usize)?;
        }
        Ok(())
    }

    fn ignores_ctrl_c(&self) -> bool {
        *self.ignores_ctrl_c.get_or_init(|| is_ignored(SIGINT) == Some(true))
    }

    fn count_guards(&self, change: isize) {
        let mut guards = self.guards.lock().unwrap_or_else(PoisonError::into_inner);
        *guards = guards.saturating_add_signed(change);
        self.has_no_guard.store(*guards == 0, SeqCst);
    }

    /// The signal that has been caught, if it would have ended the program.
    fn fatal_signal(&self) -> Option<c_int> {
        match self.killed_by.load(SeqCst) as c_int {
            0 => (self.ctrl_c.load(SeqCst) && !self.ignores_ctrl_c()).then_some(SIGINT),
            signal => Some(signal),
        }
    }
}

/// Only Linux tells without unsafe code.
fn is_ignored(signal: c_int) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok())?;
    Some(mask >> (signal - 1) & 1 == 1)
}

/// Catches the signals for as long as it lives.
pub struct SignalGuard(());

impl SignalGuard {
    pub fn start() -> Self {
        FLAGS.count_guards(1);
        Self(())
    }

    /// As `start`, and forgets the signal that has ended the input. For the time after all input has been read.
    pub fn start_afresh() -> Self {
        FLAGS.ctrl_c.store(false, SeqCst);
        FLAGS.killed_by.store(0, SeqCst);
        Self::start()
    }

    pub fn stop(&self) -> Option<Stop> {
        match FLAGS.killed_by.load(SeqCst) as c_int {
            0 => FLAGS.ctrl_c.load(SeqCst).then_some(Stop::CtrlC),
            SIGHUP => Some(Stop::Killed("SIGHUP")),
            _ => Some(Stop::Killed("SIGTERM")),
        }
    }

    /// Does `work`. A signal that has come by its end removes the `unfinished` file, and then ends the program.
    pub fn removing_on_signal<T>(&self, unfinished: &Path, work: impl FnOnce() -> T) -> T {
        let end_on_signal = || {
            if let Some(signal) = FLAGS.fatal_signal() {
                let _ = std::fs::remove_file(unfinished);
                let _ = low_level::emulate_default_handler(signal);
            }
        };
        let (working, done) = mpsc::channel::<()>();
        let poll = move || {
            while done.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                end_on_signal();
            }
        };
        std::thread::scope(|scope| {
            // Without the thread, a signal has its effect when the work is done.
            let _ = std::thread::Builder::new().spawn_scoped(scope, poll);
            let result = work();
            drop(working);
            end_on_signal();
            result
        })
    }
}

impl Drop for SignalGuard {
    fn drop(&mut self) {
        FLAGS.count_guards(-1);
    }
}
