//! The telephone's face and its keyboard.

use std::sync::mpsc::Sender;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEventKind, KeyModifiers};
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Padding, Paragraph, Wrap};

use super::{Move, Panel};
use crate::base::Key;
use crate::cli::{Failure, Outcome};

const REDRAW: Duration = Duration::from_millis(50);
const GLOW: Duration = Duration::from_millis(200);
/// The longest pause of any ring cadence.
const RING_PAUSE: Duration = Duration::from_millis(4200);
const KEYPAD: [&str; 4] = ["123", "456", "789", "*0#"];

#[derive(Default)]
struct Face {
    rotary: bool,
    dialled: String,
    pressed: Option<(char, Instant)>,
    rang_at: Option<Instant>,
}

pub fn show(
    terminal: &mut DefaultTerminal,
    panel: &Mutex<Panel>,
    moves: &Sender<Move>,
    notes: &[String],
) -> Outcome {
    let mut face = Face::default();
    loop {
        let panel = panel.lock().unwrap_or_else(PoisonError::into_inner).clone();
        if let Some(fault) = panel.fault {
            return Err(Failure::Other(fault));
        }
        if panel.drive.ringing
            && face.rang_at.replace(Instant::now()).is_none_or(|before| before.elapsed() > 4 * REDRAW)
            && !panel.has_sound
        {
            // The terminal's own bell.
            eprint!("\x07");
        }
        face.rang_at.take_if(|at| panel.off_hook || at.elapsed() > RING_PAUSE);
        terminal.draw(|frame| face.draw(frame, &panel, notes))?;
        let Some(Event::Key(key)) = event::poll(REDRAW)?.then(event::read).transpose()? else { continue };
        let wanted = match key.code {
            _ if key.kind != KeyEventKind::Press => None,
            KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => return Ok(()),
            KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
            KeyCode::Enter => face.take(' '),
            KeyCode::Char(symbol) => face.take(symbol.to_ascii_lowercase()),
            _ => None,
        };
        let _ = wanted.map(|wanted| moves.send(wanted));
    }
}

impl Face {
    fn take(&mut self, symbol: char) -> Option<Move> {
        let wanted = match (symbol, Key::from_symbol(symbol).filter(|_| !symbol.is_alphabetic())) {
            (' ', _) => {
                self.dialled.clear();
                return Some(Move::Hook);
            }
            ('p', _) => {
                self.rotary = !self.rotary;
                return None;
            }
            ('r' | 'f', _) => Move::Flash,
            (_, Some(key)) if self.rotary => Move::Dial(Some(key).filter(|key| key.is_digit())?),
            (_, key) => Move::Press(key?),
        };
        self.dialled += &if matches!(wanted, Move::Flash) { " R ".to_owned() } else { symbol.to_string() };
        self.pressed = Some((symbol, Instant::now()));
        Some(wanted)
    }

    fn draw(&self, frame: &mut ratatui::Frame, panel: &Panel, notes: &[String]) {
        let [top, _] = Layout::vertical([Constraint::Length(22), Constraint::Fill(1)]).areas(frame.area());
        let [left, right, _] =
            Layout::horizontal([Constraint::Length(36), Constraint::Max(72), Constraint::Fill(1)]).areas(top);
        let block = |title| {
            Block::bordered().border_type(BorderType::Rounded).title(title).padding(Padding::new(2, 2, 1, 0))
        };
        frame.render_widget(Paragraph::new(self.lines(panel)).block(block(" tipring ")), left);
        if !notes.is_empty() {
            let notes: Vec<_> = notes.iter().map(|note| Line::raw(note.as_str())).collect();
            frame.render_widget(
                Paragraph::new(notes).wrap(Wrap { trim: false }).block(block(" Things to try ")),
                right,
            );
        }
    }

    fn lines(&self, panel: &Panel) -> Vec<Line<'static>> {
        let state = match (panel.off_hook, self.rang_at, panel.drive.ringing) {
            (true, ..) => "Off hook".green().bold(),
            (false, _, true) => " ((( Ringing ))) ".black().on_yellow().bold(),
            (false, Some(_), false) => "Ringing".yellow().bold(),
            (false, None, false) => "On hook".bold(),
        };
        let electrical = [(panel.drive.reversed, "  reversed"), (panel.drive.feed_cut, "  no feed")];
        let electrical: String = electrical.into_iter().filter(|&(on, _)| on).map(|(_, word)| word).collect();
        let bars = ((panel.level.0 + 50.0) / 2.0).clamp(0.0, 24.0) as usize;
        let shown: String = self.dialled.chars().skip(self.dialled.len().saturating_sub(24)).collect();
        let mut lines = vec![
            Line::from(vec![state, electrical.dim()]),
            Line::from(vec![
                "Hears ".dim(),
                if panel.off_hook { panel.heard.to_string().cyan() } else { "-".into() },
            ]),
            Line::from(vec!["Level ".dim(), "▮".repeat(bars).green(), "·".repeat(24 - bars).dim()]),
            Line::from(vec!["Keys  ".dim(), shown.bold()]),
            Line::default(),
        ];
        lines.extend(KEYPAD.map(|row| {
            Line::from(row.chars().map(|symbol| self.button(symbol)).collect::<Vec<_>>()).centered()
        }));
        let mode = if self.rotary { "rotary dial; back to keys" } else { "keypad; change to rotary" };
        let help = [("space", "lift or hang up"), ("r", "flash (R)"), ("p", mode), ("q", "quit")];
        lines.push(Line::default());
        lines.extend(help.map(|(key, what)| Line::from(vec![format!("{key:>5} ").bold(), what.into()])));
        lines.push(Line::default());
        lines.push(
            if panel.has_sound { "Sound is on; use headphones." } else { "No sound card is in use." }
                .dim()
                .into(),
        );
        lines
    }

    fn button(&self, symbol: char) -> Span<'static> {
        let style = match self.pressed {
            Some((pressed, at)) if pressed == symbol && at.elapsed() < GLOW => Style::new().reversed(),
            _ if self.rotary && !symbol.is_ascii_digit() => Style::new().dim(),
            _ => Style::new(),
        };
        Span::styled(if self.rotary { format!(" ( {symbol} ) ") } else { format!(" [ {symbol} ] ") }, style)
    }
}
