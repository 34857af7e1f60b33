//! What a state means for the telephone and for the far parties.

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::line::Context;
use super::state::{Attempt, Call, Dialling, Front, Parked, Prompt, State};
use crate::base::{CallId, Tone};

/// A line's state in one word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Activity {
    #[default]
    Idle,
    Ringing,
    Dialling,
    Calling,
    Talking,
    Conference,
    Transferring,
    OffHook,
}

#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct View {
    pub activity: Activity,
    pub tone: Option<Tone>,
    /// The call for which the bell rings.
    pub ringing: Option<CallId>,
    /// The call for which the waiting tone plays.
    pub waiting: Option<CallId>,
    /// They and the user all hear each other. Nobody else hears the user.
    pub heard: ArrayVec<CallId, 2>,
    /// They hear each other, but not the user.
    pub linked: Option<[CallId; 2]>,
    pub awaits_digits: bool,
    /// A call that the user placed has been answered, and is still up.
    pub answered: bool,
}

impl Context {
    pub fn view(&self, state: &State) -> View {
        let mut view = match state {
            State::Idle => View::default(),
            State::Ringing { party, .. } => {
                View { activity: Activity::Ringing, ringing: Some(party.id()), ..View::default() }
            }
            State::Dialling(dialling) => prompting(&dialling.prompt, self.dial_tone(dialling)),
            State::Storing { .. } => View { activity: Activity::OffHook, ..View::default() },
            State::Engaged { front, parked } => engaged(front, parked.as_ref()),
            State::Choosing { prompt, .. } => prompting(prompt, Some(Tone::SpecialDial)),
            State::Conference { active, joined, prompt: None } => View {
                activity: Activity::Conference,
                heard: [active.id, joined.id].into(),
                ..View::default()
            },
            State::Conference { active, joined, prompt: Some(prompt) } => {
                View { linked: Some([active.id, joined.id]), ..prompting(prompt, Some(Tone::SpecialDial)) }
            }
            State::Transferring { .. } => View { activity: Activity::Transferring, ..View::default() },
        };
        view.answered = answered_calls(state).into_iter().flatten().any(|call| call.placed);
        view
    }

    fn dial_tone(&self, dialling: &Dialling) -> Option<Tone> {
        if !dialling.collector.is_empty() {
            return dialling.collector.wants_dial_tone().then_some(Tone::Dial);
        }
        Some(if dialling.held.is_some() {
            Tone::SpecialDial
        } else if !self.can_call {
            Tone::Congestion
        } else if self.services.keeps_calls_away() {
            Tone::SpecialDial
        } else if self.message_waiting {
            Tone::StutterDial
        } else {
            Tone::Dial
        })
    }
}

fn prompting(prompt: &Prompt, tone: Option<Tone>) -> View {
    View {
        activity: Activity::Dialling,
        tone: tone.filter(|_| !prompt.dial_moving),
        awaits_digits: true,
        ..View::default()
    }
}

fn engaged(front: &Front, parked: Option<&Parked>) -> View {
    let waiting = parked
        .filter(|parked| matches!((front, parked), (Front::Talking(_), Parked::Waiting(_))))
        .map(Parked::id);
    let (activity, tone) = match front {
        Front::Calling(Attempt { ringing, .. }) => (Activity::Calling, ringing.then_some(Tone::Ringback)),
        Front::Talking(_) => (Activity::Talking, waiting.map(|_| Tone::CallWaiting)),
        Front::Notice { tone, .. } => (Activity::OffHook, Some(*tone)),
        Front::Silence => (Activity::OffHook, None),
    };
    View {
        activity,
        tone,
        waiting,
        heard: front.call().map(|call| call.id).into_iter().collect(),
        ..View::default()
    }
}

fn answered_calls(state: &State) -> [Option<&Call>; 2] {
    fn pair<'a>(front: &'a Front, parked: Option<&'a Parked>) -> [Option<&'a Call>; 2] {
        let held = if let Some(Parked::Held(call)) = parked { Some(call) } else { None };
        [front.call().filter(|_| matches!(front, Front::Talking(_))), held]
    }
    match state {
        State::Idle | State::Ringing { .. } | State::Transferring { .. } => [None, None],
        State::Dialling(Dialling { held, .. }) | State::Storing { held, .. } => [held.as_ref(), None],
        State::Engaged { front, parked } => pair(front, parked.as_ref()),
        State::Choosing { front, parked, .. } => pair(front, Some(parked)),
        State::Conference { active, joined, .. } => [Some(active), Some(joined)],
    }
}
