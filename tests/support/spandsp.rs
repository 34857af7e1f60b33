//! Debian's spandsp, as an independent judge. It is never linked into the product.

#![allow(
    unsafe_code,
    clippy::undocumented_unsafe_blocks,
    reason = "calls as its headers declare them, with states that it allocates"
)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::path::Path;
use std::ptr::null_mut;

pub type State = *mut c_void;

#[link(name = "spandsp")]
unsafe extern "C" {
    fn adsi_rx_init(
        s: State,
        standard: c_int,
        put: extern "C" fn(State, *const u8, c_int),
        user: State,
    ) -> State;
    fn adsi_rx(s: State, samples: *const i16, length: c_int) -> c_int;
    fn adsi_rx_free(s: State) -> c_int;
    fn fax_init(s: State, calling: c_int) -> State;
    fn fax_set_transmit_on_idle(s: State, on: c_int);
    fn fax_get_t30_state(s: State) -> State;
    fn fax_rx(s: State, samples: *mut i16, length: c_int) -> c_int;
    fn fax_tx(s: State, samples: *mut i16, length: c_int) -> c_int;
    fn t30_set_tx_file(s: State, file: *const c_char, first: c_int, last: c_int);
    fn t30_set_rx_file(s: State, file: *const c_char, last: c_int);
    fn t30_set_phase_e_handler(s: State, handler: extern "C" fn(State, State, c_int), user: State);
    fn dtmf_rx_init(s: State, callback: State, user: State) -> State;
    fn dtmf_rx(s: State, samples: *const i16, length: c_int) -> c_int;
    fn dtmf_rx_get(s: State, digits: *mut u8, most: c_int) -> usize;
    fn g722_encode_init(s: State, rate: c_int, options: c_int) -> State;
    fn g722_encode(s: State, codes: *mut u8, samples: *const i16, length: c_int) -> c_int;
    fn g722_decode_init(s: State, rate: c_int, options: c_int) -> State;
    fn g722_decode(s: State, samples: *mut i16, codes: *const u8, length: c_int) -> c_int;
    fn g711_init(s: State, mode: c_int) -> State;
    fn g711_encode(s: State, codes: *mut u8, samples: *const i16, length: c_int) -> c_int;
    fn g711_decode(s: State, samples: *mut i16, codes: *const u8, length: c_int) -> c_int;
    fn plc_init(s: State) -> State;
    fn plc_rx(s: State, samples: *mut i16, length: c_int) -> c_int;
    fn plc_fillin(s: State, samples: *mut i16, length: c_int) -> c_int;
}

#[derive(Debug, Clone, Copy)]
pub enum Modem {
    Bell202 = 1,
    V23 = 2,
}

/// The caller ID messages with a right checksum in audio at 8 kHz, each without that checksum.
pub fn caller_id(modem: Modem, samples: &[i16]) -> Vec<Vec<u8>> {
    extern "C" fn put(messages: State, bytes: *const u8, length: c_int) {
        unsafe {
            (*messages.cast::<Vec<Vec<u8>>>())
                .push(std::slice::from_raw_parts(bytes, length as usize).to_vec())
        }
    }
    let mut messages = Vec::new();
    unsafe {
        let receiver = adsi_rx_init(null_mut(), modem as c_int, put, (&raw mut messages).cast());
        adsi_rx(receiver, samples.as_ptr(), samples.len() as c_int);
        adsi_rx_free(receiver);
    }
    messages
}

pub struct Fax {
    state: State,
    result: *mut Option<c_int>,
}

impl Fax {
    /// The calling terminal sends the file, and the called one writes it.
    pub fn new(calling: bool, file: &Path) -> Self {
        extern "C" fn finished(_: State, result: State, code: c_int) {
            unsafe { *result.cast::<Option<c_int>>() = Some(code) }
        }
        let (file, result) = (CString::new(file.to_str().unwrap()).unwrap(), Box::into_raw(Box::new(None)));
        unsafe {
            let state = fax_init(null_mut(), calling.into());
            fax_set_transmit_on_idle(state, 1);
            let t30 = fax_get_t30_state(state);
            if calling {
                t30_set_tx_file(t30, file.as_ptr(), -1, -1)
            } else {
                t30_set_rx_file(t30, file.as_ptr(), -1)
            }
            t30_set_phase_e_handler(t30, finished, result.cast());
            Self { state, result }
        }
    }

    pub fn hear(&mut self, samples: &[i16]) {
        unsafe { fax_rx(self.state, samples.to_vec().as_mut_ptr(), samples.len() as c_int) };
    }

    pub fn speak(&mut self, length: usize) -> Vec<i16> {
        let mut samples = vec![0; length];
        unsafe { fax_tx(self.state, samples.as_mut_ptr(), length as c_int) };
        samples
    }

    /// Zero for success, once it has finished.
    pub fn result(&self) -> Option<c_int> {
        unsafe { *self.result }
    }
}

pub fn dtmf_detector() -> impl FnMut(&[i16]) -> usize {
    let state = unsafe { dtmf_rx_init(null_mut(), null_mut(), null_mut()) };
    move |samples| unsafe {
        dtmf_rx(state, samples.as_ptr(), samples.len() as c_int);
        dtmf_rx_get(state, [0; 17].as_mut_ptr(), 16)
    }
}

pub fn g722_encoder() -> impl FnMut(&[i16], &mut [u8]) {
    let state = unsafe { g722_encode_init(null_mut(), 64_000, 0) };
    move |samples, codes| {
        _ = unsafe {
            g722_encode(
                state,
                codes[..samples.len() / 2].as_mut_ptr(),
                samples.as_ptr(),
                samples.len() as c_int,
            )
        }
    }
}

pub fn g722_decoder() -> impl FnMut(&[u8], &mut [i16]) {
    let state = unsafe { g722_decode_init(null_mut(), 64_000, 0) };
    move |codes, samples| {
        _ = unsafe {
            g722_decode(state, samples[..2 * codes.len()].as_mut_ptr(), codes.as_ptr(), codes.len() as c_int)
        }
    }
}

pub fn alaw_encoder() -> impl FnMut(&[i16], &mut [u8]) {
    let state = unsafe { g711_init(null_mut(), 0) };
    move |samples, codes| {
        _ = unsafe {
            g711_encode(state, codes[..samples.len()].as_mut_ptr(), samples.as_ptr(), samples.len() as c_int)
        }
    }
}

pub fn alaw_decoder() -> impl FnMut(&[u8], &mut [i16]) {
    let state = unsafe { g711_init(null_mut(), 0) };
    move |codes, samples| {
        _ = unsafe {
            g711_decode(state, samples[..codes.len()].as_mut_ptr(), codes.as_ptr(), codes.len() as c_int)
        }
    }
}

/// Takes a packet's samples, and whether it was lost.
pub fn concealer() -> impl FnMut(&mut [i16], bool) {
    let state = unsafe { plc_init(null_mut()) };
    move |samples, lost| {
        _ = unsafe {
            (if lost { plc_fillin } else { plc_rx })(state, samples.as_mut_ptr(), samples.len() as c_int)
        }
    }
}
