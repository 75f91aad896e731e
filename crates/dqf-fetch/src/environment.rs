//! What the system says about the network: which proxy to use, and which certificate authorities to trust.

use std::env;

use anyhow::{Result, ensure};
use ureq::Proxy;
use ureq::tls::{Certificate, RootCerts};

/// In the order that ureq reads them.
const PROXY_VARIABLES: [&str; 6] = ["ALL_PROXY", "all_proxy", "HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"];

/// The proxy that the environment names. ureq would pass over one that it cannot parse, and connect directly.
pub fn proxy() -> Result<Option<Proxy>> {
    let with_value = |name| Some((name, env::var_os(name).filter(|value| !value.is_empty())?));
    if let Some((name, value)) = PROXY_VARIABLES.into_iter().find_map(with_value) {
        // The value stays out of the message, since it may hold a password.
        ensure!(
            value.to_str().is_some_and(|address| Proxy::new(address).is_ok()),
            "{name} is not the address of an http, https, socks4, socks4a, socks5 or socks5h proxy"
        );
    }
    Ok(Proxy::try_from_env())
}

/// The system's root certificates, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR` if either is set.
/// If there are none, as in a bare container, Mozilla's list is used.
pub fn tls_roots() -> RootCerts {
    let found = rustls_native_certs::load_native_certs();
    for error in &found.errors {
        eprintln!("warning: some root certificates could not be read: {error}");
    }
    if found.certs.is_empty() {
        return RootCerts::WebPki;
    }
    found.certs.iter().map(|root| Certificate::from_der(root).to_owned()).into()
}
