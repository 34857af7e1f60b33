//! The system calls on `/dev/dahdi/channel`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;

pub const PATH: &str = "/dev/dahdi/channel";

/// A channel that does not block.
pub trait Device: AsFd + Read + Write + Send {
    /// `argument` has the size that `request` encodes.
    fn control(&mut self, request: u32, argument: &mut [i32]) -> io::Result<()>;
}

pub fn open() -> io::Result<File> {
    File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(PATH)
}

impl Device for File {
    fn control(&mut self, request: u32, argument: &mut [i32]) -> io::Result<()> {
        if size_of_val(argument) != (request >> 16 & 0x3FFF) as usize {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        #[expect(unsafe_code, reason = "a system call")]
        // SAFETY: DAHDI reads or writes as many bytes as the request encodes, and that is the size of
        // the live buffer. The one request with a tail is only ever sent with a count of zero.
        let result = unsafe { libc::ioctl(self.as_raw_fd(), request as _, argument.as_mut_ptr()) };
        if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }
}
