//! Messages for the telephone's display and lamp (ETSI EN 300 659-3, Bellcore MDMF, DTMF).

use arrayvec::ArrayVec;

use super::CallerIdStandard;
use crate::base::{Identity, Key, WallClock};
use crate::dsp::fsk::{Message, Modem};

const CALL_SETUP: u8 = 0x80;
const MESSAGE_WAITING: u8 = 0x82;

const DATE_AND_TIME: u8 = 0x01;
const NUMBER: u8 = 0x02;
const NUMBER_ABSENT: u8 = 0x04;
const NAME: u8 = 0x07;
const NAME_ABSENT: u8 = 0x08;
const LAMP: u8 = 0x0B;
const REDIRECTING_NUMBER: u8 = 0x1A;

const MAX_DIGITS: usize = 20;
const MAX_ETSI_NAME: usize = 50;
const MAX_BELLCORE_NAME: usize = 15;

/// What to show of a call. The numbers are in the form in which the user would dial them.
#[derive(Debug, Clone)]
pub struct Shown {
    pub identity: Identity,
    pub redirected_by: Option<String>,
    pub time: WallClock,
}

/// A message, ready for the line.
#[derive(Debug, Clone, PartialEq)]
pub enum Display {
    Fsk(Modem, Message),
    Dtmf(ArrayVec<Key, { 2 * MAX_DIGITS + 3 }>),
}

impl Display {
    pub fn of_call(standard: CallerIdStandard, shown: &Shown) -> Option<Self> {
        match standard {
            CallerIdStandard::Etsi => {
                let mut body = call_parameters(shown, MAX_ETSI_NAME);
                if let Some(number) = shown.redirected_by.as_deref().and_then(dialable) {
                    push_parameter(&mut body, REDIRECTING_NUMBER, number.as_bytes());
                }
                Some(Self::Fsk(Modem::V23, frame(CALL_SETUP, &body)))
            }
            CallerIdStandard::Bellcore => Some(Self::Fsk(
                Modem::BELL_202,
                frame(CALL_SETUP, &call_parameters(shown, MAX_BELLCORE_NAME)),
            )),
            CallerIdStandard::Dtmf => {
                Some(Self::Dtmf(dtmf_text(shown).chars().filter_map(Key::from_symbol).collect()))
            }
            CallerIdStandard::Off => None,
        }
    }

    /// DTMF has no lamp message, so such lines get ETSI's.
    pub fn of_lamp(standard: CallerIdStandard, lit: bool) -> Option<Self> {
        let modem = match standard {
            CallerIdStandard::Etsi | CallerIdStandard::Dtmf => Modem::V23,
            CallerIdStandard::Bellcore => Modem::BELL_202,
            CallerIdStandard::Off => return None,
        };
        Some(Self::Fsk(modem, frame(MESSAGE_WAITING, &[LAMP, 1, if lit { 0xFF } else { 0x00 }])))
    }
}

fn dialable(number: &str) -> Option<&str> {
    let is_keys = number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'*' || byte == b'#');
    (is_keys && (1..=MAX_DIGITS).contains(&number.len())).then_some(number)
}

fn call_parameters(shown: &Shown, max_name: usize) -> Vec<u8> {
    let mut body = Vec::new();
    // A board without a clock starts in 1970, and telephones set their own clock by this.
    if shown.time.year() >= 2020 {
        push_parameter(&mut body, DATE_AND_TIME, shown.time.strftime("%m%d%H%M").to_string().as_bytes());
    }
    let number = shown.identity.number().and_then(dialable);
    let withheld = shown.identity == Identity::Withheld;
    match number {
        Some(number) => push_parameter(&mut body, NUMBER, number.as_bytes()),
        None => push_parameter(&mut body, NUMBER_ABSENT, if withheld { b"P" } else { b"O" }),
    }
    // A SIP user name such as "alice" cannot be dialled, but it does say who is calling.
    let name = shown.identity.name().or(shown.identity.number().filter(|_| number.is_none()));
    match name.map(transliterate).filter(|name| !name.is_empty()) {
        Some(name) => push_parameter(&mut body, NAME, &name.as_bytes()[..name.len().min(max_name)]),
        None if withheld && max_name == MAX_BELLCORE_NAME => push_parameter(&mut body, NAME_ABSENT, b"P"),
        None => {}
    }
    body
}

/// Displays have only printable ASCII in common.
fn transliterate(name: &str) -> String {
    let spelled_out = [("ä", "ae"), ("ö", "oe"), ("ü", "ue"), ("Ä", "Ae"), ("Ö", "Oe"), ("Ü", "Ue")]
        .iter()
        .fold(name.to_owned(), |name, (umlaut, letters)| name.replace(umlaut, letters));
    deunicode::deunicode_with_tofu(&spelled_out, "?")
        .replace(|c: char| c.is_ascii_control(), " ")
        .trim()
        .to_owned()
}

fn dtmf_text(shown: &Shown) -> String {
    let redirected = shown.redirected_by.as_deref().and_then(dialable).map(|number| format!("D{number}"));
    match shown.identity.number().and_then(dialable) {
        Some(number) => format!("A{number}{}C", redirected.unwrap_or_default()),
        None if shown.identity == Identity::Withheld => "B10C".to_owned(),
        None => "B00C".to_owned(),
    }
}

fn push_parameter(body: &mut Vec<u8>, tag: u8, value: &[u8]) {
    body.extend([tag, value.len() as u8]);
    body.extend(value);
}

/// The limits above keep a body within 106 bytes.
fn frame(kind: u8, body: &[u8]) -> Message {
    let mut message: Message = [kind, body.len() as u8].into_iter().chain(body.iter().copied()).collect();
    message.push(message.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte)));
    message
}
