//! What signals do while a pipe is being read. At other times each ends the program, as by default.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::ffi::c_int;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

const SIGHUP: c_int = 1;
/// The exit status after a second Ctrl-C, as a shell would give it.
const QUIT: c_int = 128 + SIGINT;

/// Why a pipe is read no further.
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
    pipes: Mutex<usize>,
    has_no_pipe: Arc<AtomicBool>,
}

static FLAGS: LazyLock<Flags> = LazyLock::new(|| {
    let flags = Flags::default();
    // A signal without a handler ends the program, which is no pass either.
    let _ = flags.register();
    flags
});

impl Flags {
    fn register(&self) -> io::Result<()> {
        flag::register_conditional_shutdown(SIGINT, QUIT, self.ctrl_c.clone())?;
        flag::register(SIGINT, self.ctrl_c.clone())?;
        for signal in [SIGTERM].into_iter().chain(dies_of_hangup().then_some(SIGHUP)) {
            flag::register_conditional_default(signal, self.has_no_pipe.clone())?;
            flag::register_usize(signal, self.killed_by.clone(), signal as usize)?;
        }
        Ok(())
    }

    fn count_pipes(&self, change: isize) {
        let mut pipes = self.pipes.lock().unwrap_or_else(PoisonError::into_inner);
        *pipes = pipes.saturating_add_signed(change);
        self.has_no_pipe.store(*pipes == 0, SeqCst);
    }
}

/// `nohup` has SIGHUP ignored, and a handler would undo that. Only Linux tells without unsafe code, so elsewhere the
/// signal is left as it is.
fn dies_of_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 0)
}

/// Catches the signals for as long as it lives.
pub struct SignalGuard(());

impl SignalGuard {
    pub fn start() -> Self {
        FLAGS.count_pipes(1);
        Self(())
    }

    pub fn stop(&self) -> Option<Stop> {
        match FLAGS.killed_by.load(SeqCst) as c_int {
            0 => FLAGS.ctrl_c.load(SeqCst).then_some(Stop::CtrlC),
            SIGHUP => Some(Stop::Killed("SIGHUP")),
            _ => Some(Stop::Killed("SIGTERM")),
        }
    }
}

impl Drop for SignalGuard {
    fn drop(&mut self) {
        FLAGS.count_pipes(-1);
    }
}
