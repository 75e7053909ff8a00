//! The TOML file of `nfx run --config`. Its keys are the long flags, and it only changes their defaults.

use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::{Arg, Command};
use toml::Value;

/// The key for an argument: its long flag, or the name of a positional one.
fn key(argument: &Arg) -> &str {
    argument.get_long().unwrap_or(argument.get_id().as_str())
}

/// `run` with the defaults from the file at `path`.
pub(super) fn apply(run: Command, path: &Path) -> Result<Command> {
    let text = crate::routes::read_text(path)?.lines().collect::<Vec<_>>().join("\n");
    let table = text.parse::<toml::Table>().map_err(anyhow::Error::from);
    let apply = |table: toml::Table| {
        table.into_iter().try_fold(run, |run, (name, value)| set_default(run, &name, value))
    };
    table.and_then(apply).with_context(|| path.display().to_string())
}

fn set_default(run: Command, name: &str, value: Value) -> Result<Command> {
    let known = || run.get_arguments().filter(|argument| key(argument) != "config");
    let Some(argument) = known().find(|argument| key(argument) == name.replace('_', "-")) else {
        bail!("unknown key {name:?}; the keys are {}", known().map(key).collect::<Vec<_>>().join(", "));
    };
    let values = match value {
        Value::Array(values) if matches!(argument.get_action(), clap::ArgAction::Append) => values,
        value => vec![value],
    };
    let text = |value| match value {
        Value::String(text) => Ok(text),
        Value::Integer(_) | Value::Boolean(_) => Ok(value.to_string()),
        other => bail!("{name} cannot be a {}", other.type_str()),
    };
    let values = values.into_iter().map(text).collect::<Result<Vec<_>>>()?;
    // The flag's own parser judges each value, so that the error can name the file.
    let trial = Command::new("")
        .no_binary_name(true)
        .arg(Arg::new("value").value_name(name.to_owned()).value_parser(argument.get_value_parser().clone()));
    for value in &values {
        if let Err(error) = trial.clone().try_get_matches_from(["--", value]) {
            bail!(
                "{}",
                error.to_string().split("\n\n").next().unwrap_or_default().trim_start_matches("error: ")
            );
        }
    }
    let id = argument.get_id().clone();
    Ok(run.mut_arg(id, |argument| argument.default_values(values)))
}
