//! UDP and TCP addresses as face URIs.

use std::fmt;
use std::net::{SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use anyhow::{Context, Result, bail};

use crate::routes::quoted;

const DEFAULT_PORT: u16 = 6363;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Protocol {
    Udp,
    Tcp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub protocol: Protocol,
    pub address: SocketAddr,
}

/// A URI whose host has not been looked up.
struct Uri<'a> {
    protocol: Protocol,
    /// Whether the scheme asks for IPv6, or for IPv4.
    is_v6: Option<bool>,
    host: &'a str,
    port: u16,
}

impl<'a> Uri<'a> {
    fn parse(text: &'a str) -> Result<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let (protocol, is_v6) = match scheme.split_at_checked(3) {
            Some((name @ ("udp" | "tcp"), version @ ("" | "4" | "6"))) => (
                if name == "udp" { Protocol::Udp } else { Protocol::Tcp },
                (!version.is_empty()).then_some(version == "6"),
            ),
            _ => bail!("{} is not a URI such as udp://host:6363 or tcp6://[2001:db8::1]", quoted(text)),
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => {
                (host, port.parse().ok().with_context(|| format!("{} is not a port", quoted(port)))?)
            }
            None => (rest, DEFAULT_PORT),
        };
        Ok(Self { protocol, is_v6, host: host.trim_start_matches('[').trim_end_matches(']'), port })
    }

    fn pick(&self, addresses: impl IntoIterator<Item = SocketAddr>) -> Option<Endpoint> {
        let fitting =
            addresses.into_iter().filter(|address| self.is_v6.is_none_or(|is_v6| is_v6 == address.is_ipv6()));
        fitting.min_by_key(SocketAddr::is_ipv6).map(|address| Endpoint { protocol: self.protocol, address })
    }
}

impl Endpoint {
    /// Reads a URI whose host is an address, so that no name server is asked.
    pub fn literal(text: &str) -> Result<Self> {
        let uri = Uri::parse(text)?;
        let address = uri.host.parse().map(|ip| SocketAddr::new(ip, uri.port));
        let address = address.or_else(|_| format!("[{}]:{}", uri.host, uri.port).parse());
        uri.pick(address.ok())
            .with_context(|| format!("{} has no IP address of the scheme's family", quoted(text)))
    }
}

/// Looks the host up if it is a name, and prefers IPv4.
impl FromStr for Endpoint {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let uri = Uri::parse(text)?;
        let addresses = (uri.host, uri.port)
            .to_socket_addrs()
            .with_context(|| format!("cannot look up {}", quoted(uri.host)))?;
        uri.pick(addresses)
            .with_context(|| format!("{} has no address of the scheme's family", quoted(uri.host)))
    }
}

/// The canonical URI.
impl fmt::Display for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.protocol == Protocol::Udp { "udp" } else { "tcp" };
        write!(out, "{scheme}{}://{}", if self.address.is_ipv6() { 6 } else { 4 }, self.address)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uris_become_canonical() {
        let cases = [
            ("udp://192.0.2.1", "udp4://192.0.2.1:6363"),
            ("tcp4://192.0.2.1:7/", "tcp4://192.0.2.1:7"),
            ("udp://[2001:DB8:0::1]", "udp6://[2001:db8::1]:6363"),
            ("tcp6://[fe80::1%3]:9", "tcp6://[fe80::1%3]:9"),
        ];
        for (uri, canonical) in cases {
            assert_eq!(Endpoint::literal(uri).unwrap().to_string(), canonical);
        }
        for bad in [
            "192.0.2.1",
            "ws://192.0.2.1",
            "udp6://192.0.2.1",
            "udp://192.0.2.1:65536",
            "udp://name",
            "udp://",
        ] {
            assert!(Endpoint::literal(bad).is_err(), "{bad}");
        }
    }
}
