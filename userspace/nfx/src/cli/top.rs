//! `nfx top`

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::Layout;
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, LineGauge, Row, Table};
use ratatui::{DefaultTerminal, Frame};
use serde_json::Value;

use super::{Control, size};
use crate::control::client::{Client, items, number, text};

#[derive(Args)]
pub(super) struct Top {
    /// The time between two refreshes
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = value_parser!(u64).range(100..))]
    interval: u64,
    #[command(flatten)]
    control: Control,
}

impl Top {
    pub(super) fn run(self) -> Result<()> {
        let mut client = self.control.connect()?;
        ensure!(std::io::stdout().is_terminal(), "nfx top needs a terminal; `nfx status` does not");
        let outcome = self.watch(&mut client, ratatui::try_init()?);
        ratatui::restore();
        outcome
    }

    fn watch(&self, client: &mut Client, mut terminal: DefaultTerminal) -> Result<()> {
        let mut before: Value = client.ask_json("stats")?;
        loop {
            let now = client.ask_json("stats")?;
            terminal.draw(|frame| Change { before: &before, now: &now }.draw(frame))?;
            before = now;
            if event::poll(Duration::from_millis(self.interval))?
                && let Event::Key(key) = event::read()?
                && (matches!(key.code, KeyCode::Char('q') | KeyCode::Esc)
                    || (key.code, key.modifiers) == (KeyCode::Char('c'), KeyModifiers::CONTROL))
            {
                return Ok(());
            }
        }
    }
}

/// Two replies to `stats`.
struct Change<'a> {
    before: &'a Value,
    now: &'a Value,
}

/// A number with three digits and a suffix.
fn short(number: f64) -> String {
    match number {
        1e9.. => format!("{:.2}G", number / 1e9),
        1e6.. => format!("{:.2}M", number / 1e6),
        1e4.. => format!("{:.1}k", number / 1e3),
        _ => format!("{number:.0}"),
    }
}

/// The first column is a name and the others are numbers.
fn table<'a>(title: &'a str, header: &[&'a str], rows: impl Iterator<Item = Vec<String>>) -> Table<'a> {
    let row = |cells: Vec<String>| {
        Row::new(
            cells
                .into_iter()
                .enumerate()
                .map(|(at, cell)| if at == 0 { Line::from(cell) } else { Line::from(cell).right_aligned() }),
        )
    };
    let widths =
        std::iter::once(Fill(1)).chain(header[1..].iter().map(|title| Length(title.len().max(6) as u16)));
    let header = row(header.iter().map(ToString::to_string).collect()).bold();
    Table::new(rows.map(row), widths).header(header).block(Block::bordered().title(title))
}

impl Change<'_> {
    fn rate(&self, now: &Value, before: &Value) -> f64 {
        let seconds = |status: &Value| status["uptime_seconds"].as_f64().unwrap_or_default();
        number(now).saturating_sub(number(before)) as f64
            / (seconds(self.now) - seconds(self.before)).max(0.01)
    }

    /// The entries of a list, each with what it was before.
    fn pairs(&self, list: &str, key: &str) -> Vec<(&Value, &Value)> {
        let before: std::collections::HashMap<_, _> =
            items(&self.before[list]).iter().map(|entry| (&entry[key], entry)).collect();
        items(&self.now[list])
            .iter()
            .map(|entry| (entry, before.get(&entry[key]).copied().unwrap_or(&Value::Null)))
            .collect()
    }

    fn draw(&self, frame: &mut Frame<'_>) {
        let [fib, pit, cache] = ["fib", "pit", "cache"].map(|part| &self.now[part]);
        let drops = self.drops();
        let height = (items(&self.now["workers"]).len().max(drops.len()) as u16 + 3)
            .clamp(5, (frame.area().height / 2).max(5));
        let [title, routes, pit_line, cache_line, middle, faces] =
            Layout::vertical([Length(1), Length(1), Length(1), Length(1), Length(height), Fill(1)])
                .areas(frame.area());
        let uptime = self.now["uptime_seconds"].as_f64().unwrap_or_default();
        frame.render_widget(
            format!("nfx {}, up {uptime:.0} s; rates are per second; q quits", text(&self.now["version"]))
                .bold(),
            title,
        );
        let updates = short(self.rate(&fib["updates"], &self.before["fib"]["updates"]));
        frame.render_widget(
            format!(
                "FIB   {} routes in {} ({}), {updates} updates",
                fib["routes"],
                size(number(&fib["bytes"])),
                text(&fib["engine"])
            ),
            routes,
        );
        let gauge = |label: String, used: &Value, all: &Value| {
            let ratio = (number(used) as f64 / number(all).max(1) as f64).min(1.0);
            LineGauge::default()
                .label(format!("{label:<44}{:>3.0}%", 100.0 * ratio))
                .ratio(ratio)
                .filled_symbol("█")
                .filled_style(Style::new().green())
        };
        frame.render_widget(
            gauge(
                format!("PIT   {} of {}", pit["entries"], pit["capacity"]),
                &pit["entries"],
                &pit["capacity"],
            ),
            pit_line,
        );
        let hits =
            short(self.rate(&self.now["counters"]["cache_hits"], &self.before["counters"]["cache_hits"]));
        frame.render_widget(
            gauge(
                format!("cache {} packets, {hits} hits", cache["entries"]),
                &cache["bytes"],
                &cache["capacity_bytes"],
            ),
            cache_line,
        );
        let [left, right] = Layout::horizontal([Length(42), Fill(1)]).areas(middle);
        frame.render_widget(
            table("workers", &["core", "Int in", "Data in", "handed", "drops"], self.workers()),
            left,
        );
        frame.render_widget(table("drops", &["reason", "rate", "total"], drops.into_iter()), right);
        frame.render_widget(
            table(
                "faces",
                &["face", "Int in", "out", "Data in", "out", "Nacks", "bit in", "out"],
                self.faces(),
            ),
            faces,
        );
    }

    fn workers(&self) -> impl Iterator<Item = Vec<String>> {
        items(&self.now["workers"]).iter().zip(items(&self.before["workers"])).map(|(now, before)| {
            let rates = ["interests_in", "data_in", "handed_over", "drops"]
                .map(|field| short(self.rate(&now[field], &before[field])));
            [&[now["core"].to_string()][..], &rates].concat()
        })
    }

    /// Our own drops and the kernel's at the rings, the fastest growing first.
    fn drops(&self) -> Vec<Vec<String>> {
        let rings = self.pairs("interfaces", "name").into_iter().map(|(now, before)| {
            (format!("{} ", text(&now["name"])), &now["ring_drops"], &before["ring_drops"])
        });
        let mut rows = Vec::new();
        for (place, now, before) in rings.chain([(String::new(), &self.now["drops"], &self.before["drops"])])
        {
            let reasons = now.as_object().into_iter().flatten().filter(|(_, count)| number(count) > 0);
            rows.extend(reasons.map(|(reason, count)| {
                (self.rate(count, &before[reason]), format!("{place}{reason}"), number(count))
            }));
        }
        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        rows.into_iter().map(|(rate, reason, total)| vec![reason, short(rate), short(total as f64)]).collect()
    }

    fn faces(&self) -> impl Iterator<Item = Vec<String>> {
        let rows = self.pairs("faces", "id").into_iter().map(|(now, before)| {
            let rate = |field: &str| self.rate(&now[field], &before[field]);
            let packets = ["interests_in", "interests_out", "data_in", "data_out"].map(rate);
            let rest =
                [rate("nacks_in") + rate("nacks_out"), 8.0 * rate("bytes_in"), 8.0 * rate("bytes_out")];
            (text(&now["name"]), [&packets[..], &rest].concat())
        });
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by(|a, b| (b.1[5] + b.1[6]).total_cmp(&(a.1[5] + a.1[6])));
        rows.into_iter()
            .map(|(name, rates)| std::iter::once(name.into()).chain(rates.into_iter().map(short)).collect())
    }
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;
    use serde_json::json;

    use super::*;

    #[test]
    fn the_screen_shows_rates_and_fits_any_size() {
        let status = |seconds: u64| {
            json!({
                "uptime_seconds": seconds, "fib": {"routes": 7, "updates": 30 * seconds}, "pit": {"entries": 25, "capacity": 100},
                "workers": [{"core": 3, "interests_in": 2_500_000 * seconds}], "drops": {"no_route": 12 * seconds, "scope": 0},
                "interfaces": [{"name": "eth0", "ring_drops": {"rx_ring_full": 40_000 * seconds}}],
                "faces": [{"id": 1, "name": "eth0@02:00:00:00:00:07", "data_out": 555 * seconds}],
            })
        };
        let screens = [(80, 24), (1, 1), (30, 6)].map(|(width, height)| {
            let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
            terminal.draw(|frame| Change { before: &status(1), now: &status(3) }.draw(frame)).unwrap();
            terminal.backend().to_string().split_whitespace().collect::<Vec<_>>().join(" ")
        });
        for shown in [
            "30 updates",
            "25 of 100 25%",
            "3 2.50M",
            "no_route 12 36",
            "eth0 rx_ring_full 40.0k 120.0k",
            "00:07 0 0 0 555",
        ] {
            assert!(screens[0].contains(shown), "{shown}: {}", screens[0]);
        }
        assert!(!screens[0].contains("scope"));
    }
}
