//! The operations behind the commands and the console.

use serde::Serialize;
use serde_json::json;
use tokio::sync::oneshot;
use tracing::{info, warn};

use super::{Daemon, Event};
use crate::base::LineId;
use crate::config::{Config, Problem};
use crate::daemon::control::{Answer, Refusal, Request};
use crate::gateway::{Input, Status};

fn answer(value: impl Serialize) -> Answer {
    serde_json::to_value(value).map_err(|error| Refusal::Failed(error.to_string()))
}

impl Daemon {
    pub(super) fn serve(&mut self, request: Request, reply: oneshot::Sender<Answer>) {
        let answer = match request {
            Request::Status => answer(self.status()),
            Request::Calls => answer(&self.calls),
            Request::Trace { call } => self.trace(call),
            Request::Follow { after } => {
                let journal = self.gateway.journal();
                answer((journal.last_number(), journal.after(after.unwrap_or(u64::MAX)).collect::<Vec<_>>()))
            }
            Request::Plan { line } => self.line_named(&line).map(|line| {
                let plan = &self.config.plans[line.0];
                json!({"name": plan.name, "path": plan.path, "text": plan.text, "emergency": self.config.country.emergency})
            }),
            Request::TestRing { line } => {
                self.line_named(&line).map(|line| self.input(Input::TestRing(line))).and_then(answer)
            }
            Request::Reload => {
                let (path, events) = (self.path.clone(), self.handle.0.clone());
                tokio::task::spawn_blocking(move || {
                    drop(events.send(Event::Loaded(Box::new(Config::load(&path)), reply)))
                });
                return;
            }
            Request::Change { line, change } => match self.line_named(&line) {
                Ok(line) => {
                    let request = self.changes.last_key_value().map_or(0, |(last, _)| last + 1);
                    self.changes.insert(request, reply);
                    return self.input(Input::Change { line, change, request });
                }
                Err(refusal) => Err(refusal),
            },
        };
        let _ = reply.send(answer);
    }

    fn status(&mut self) -> Status {
        let now = self.now();
        Status { late_frames: self.audio.late_frames(), ..self.gateway.status(now) }
    }

    fn line_named(&self, name: &str) -> Result<LineId, Refusal> {
        let place = self.config.gateway.lines.iter().position(|line| line.name == name);
        place.map(LineId).ok_or_else(|| Refusal::Faulty(format!("there is no line \"{name}\"")))
    }

    fn trace(&mut self, call: Option<u64>) -> Answer {
        let call = call
            .or(self.gateway.journal().latest_call())
            .ok_or_else(|| Refusal::Failed("there has been no call since the start".to_owned()))?;
        let live =
            self.status().lines.into_iter().find(|line| line.calls.iter().any(|other| other.id == call));
        let entries = self.gateway.journal().of_call(call, live.as_ref().map(|line| line.name.as_str()));
        if entries.is_empty() {
            return Err(Refusal::Failed(format!(
                "call {call} is not among the recent calls, which are all that the trace keeps"
            )));
        }
        answer((call, entries))
    }

    pub(super) fn changed(&mut self, request: u64, success: bool) {
        let refusal = Refusal::Faulty(
            "not changed: the dial plan does not allow this number, or the disk cannot be written".to_owned(),
        );
        let _ = self
            .changes
            .remove(&request)
            .map(|reply| reply.send(if success { answer(()) } else { Err(refusal) }));
    }

    pub(super) fn reconfigure(&mut self, loaded: Result<Config, Problem>) -> Answer {
        let checked = loaded.map_err(|problem| Refusal::Faulty(problem.to_string())).and_then(|config| {
            match self.config.needs_restart_for(&config) {
                _ if self.stop_by.is_some() => Err(Refusal::Failed("the gateway is stopping".to_owned())),
                Some(what) => Err(Refusal::Failed(format!("a change to {what} needs a restart"))),
                None => Ok(config),
            }
        });
        self.config =
            checked.inspect_err(|refusal| warn!("the old configuration stays in force: {refusal}"))?;
        let now = self.now();
        self.gateway.reconfigure(now, &self.config.gateway);
        self.apply_network_settings();
        info!("reloaded {}", self.path.display());
        answer(())
    }
}
