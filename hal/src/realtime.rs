//! Real-time scheduling, and waiting for a line outside the gateway.

use std::os::fd::BorrowedFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Resource, getrlimit};

const PRIORITY: u64 = 40;

/// Makes this thread a real-time one, if the process has been given a limit for that (as by
/// `LimitRTPRIO=`). Otherwise it stays as it is.
pub fn raise_priority() {
    let priority = getrlimit(Resource::Rtprio).current.map_or(PRIORITY, |limit| limit.min(PRIORITY));
    if priority > 0 {
        let parameters = libc::sched_param { sched_priority: priority as i32 };
        #[expect(unsafe_code, reason = "a system call that rustix lacks")]
        // SAFETY: the pointer is to a live value, which the call only reads.
        let _ = unsafe {
            libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &raw const parameters)
        };
    }
}

/// False if the time runs out first.
pub fn await_readable(descriptor: BorrowedFd<'_>, patience: Duration) -> bool {
    let mut watched = [PollFd::new(&descriptor, PollFlags::IN)];
    poll(&mut watched, Timespec::try_from(patience).ok().as_ref()) != Ok(0)
}
