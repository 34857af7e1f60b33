//! Cuts a byte stream into messages (RFC 3261 18.3).

use bytes::{Buf, Bytes, BytesMut};

use super::leading_number;
use super::parse::{MAX_MESSAGE, is_named, split_head};

#[derive(Debug, PartialEq, Eq)]
pub enum Frame {
    Message(Bytes),
    /// To be answered with one CRLF (RFC 5626 4.4.1).
    Ping,
}

/// The stream cannot be followed any further.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a message is larger than 64 KiB")]
pub struct TooLarge;

#[derive(Debug, Default)]
pub struct Framer {
    buffer: BytesMut,
    /// Of the message at the front, once its head is complete.
    length: Option<usize>,
    /// How much of the buffer is known to hold no end of a head.
    searched: usize,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame>, TooLarge> {
        let blank = self.buffer.iter().take_while(|byte| b"\r\n".contains(byte)).count();
        self.buffer.advance(blank);
        if blank >= 4 {
            return Ok(Some(Frame::Ping));
        }
        self.length = self.length.or_else(|| self.measure());
        match self.length {
            _ if self.length.unwrap_or(self.buffer.len()) > MAX_MESSAGE => Err(TooLarge),
            Some(length) if length <= self.buffer.len() => {
                (self.length, self.searched) = (None, 0);
                Ok(Some(Frame::Message(self.buffer.split_to(length).freeze())))
            }
            _ => Ok(None),
        }
    }

    fn measure(&mut self) -> Option<usize> {
        let from = std::mem::replace(&mut self.searched, self.buffer.len().saturating_sub(2));
        let (_, body) = split_head(self.buffer.get(from..)?)?;
        let head = &self.buffer[..self.buffer.len() - body.len()];
        let line = head.split(|&byte| byte == b'\n').find(|line| is_named(line, &["content-length", "l"]));
        let announced =
            line.and_then(|line| leading_number(String::from_utf8_lossy(line).split_once(':')?.1));
        Some(head.len().saturating_add(announced.unwrap_or(0) as usize))
    }
}
