//! A setting counts only once it is on the disk.

use std::collections::VecDeque;

use super::{Gateway, Output, Stored};
use crate::base::LineId;
use crate::features::{Change, Event, Ticket};

/// A disk that hangs must not let the queue grow for ever.
const MAX_QUEUE: usize = 256;

#[derive(Debug, Clone, Copy)]
enum Asker {
    User(Ticket),
    Technician(u64),
}

#[derive(Debug)]
pub struct Store {
    /// Also of lines that the configuration no longer has.
    on_disk: Stored,
    /// The first is being written.
    queue: VecDeque<(LineId, Asker, Change)>,
    writing: Option<Stored>,
}

impl Store {
    pub fn new(on_disk: Stored) -> Self {
        Self { on_disk, queue: VecDeque::new(), writing: None }
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty()
    }
}

impl Gateway {
    pub(super) fn store_for_line(&mut self, line: LineId, ticket: Ticket, change: Change) {
        self.enqueue(line, Asker::User(ticket), change);
    }

    pub(super) fn request_change(&mut self, line: LineId, change: Change, request: u64) {
        match self.lines.get(line.0) {
            Some(port) if port.features.allows(&change) => {
                self.enqueue(line, Asker::Technician(request), change)
            }
            _ => self.outputs.push_back(Output::Changed { request, success: false }),
        }
    }

    fn enqueue(&mut self, line: LineId, asker: Asker, change: Change) {
        if self.store.queue.len() == MAX_QUEUE {
            return self.report_stored(line, asker, false);
        }
        self.store.queue.push_back((line, asker, change));
        self.write_next();
    }

    fn write_next(&mut self) {
        let Some((line, _, change)) = self.store.queue.front().filter(|_| self.store.writing.is_none())
        else {
            return;
        };
        let mut changed = self.store.on_disk.clone();
        for port in self.lines.iter().filter(|port| port.id == *line || change.is_for_all_lines()) {
            changed.entry(port.settings.name.clone()).or_default().apply(change);
        }
        self.outputs.push_back(Output::Store(changed.clone()));
        self.store.writing = Some(changed);
    }

    pub(super) fn stored(&mut self, success: bool) {
        let (Some(written), Some((line, asker, _))) =
            (self.store.writing.take(), self.store.queue.pop_front())
        else {
            return;
        };
        if success {
            for port in &mut self.lines {
                port.features.set_services(written.get(&port.settings.name).cloned().unwrap_or_default());
            }
            self.store.on_disk = written;
        }
        self.report_stored(line, asker, success);
        self.write_next();
    }

    fn report_stored(&mut self, line: LineId, asker: Asker, success: bool) {
        match asker {
            Asker::User(ticket) => self.tell(line, Event::Stored { ticket, success }),
            Asker::Technician(request) => self.outputs.push_back(Output::Changed { request, success }),
        }
    }
}
