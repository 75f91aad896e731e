//! Python environments of our own, under the target folder.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::process::{self, root, target_folder};

pub struct Environment {
    folder: PathBuf,
}

impl Environment {
    /// Opens the environment of this name, making it anew if it is absent or broken.
    pub fn open(name: &str) -> Result<Self> {
        let environment = Self { folder: target_folder().join("python").join(name) };
        if !process::succeeds(environment.module("pip").arg("--version")) {
            let python = env::var_os("PYTHON").unwrap_or_else(|| "python3".into());
            process::run(Command::new(python).args(["-m", "venv", "--clear"]).arg(&environment.folder)).context(
                "Python 3 with its venv module is needed (on Debian and Ubuntu: apt-get install python3-venv); \
                 set PYTHON to use another interpreter",
            )?;
        }
        Ok(environment)
    }

    pub fn interpreter(&self) -> PathBuf {
        self.programs().join("python")
    }

    /// The interpreter, as if the environment had been activated.
    pub fn python(&self) -> Command {
        let mut command = Command::new(self.interpreter());
        let inherited = env::var_os("PATH").unwrap_or_default();
        if let Ok(path) = env::join_paths([self.programs()].into_iter().chain(env::split_paths(&inherited))) {
            command.env("PATH", path);
        }
        command.env("VIRTUAL_ENV", &self.folder).env("PIP_DISABLE_PIP_VERSION_CHECK", "1");
        process::forget_own_package(&mut command);
        command
    }

    /// `python -m NAME` at the top of the checkout.
    pub fn module(&self, name: &str) -> Command {
        let mut command = self.python();
        command.args(["-m", name]).current_dir(root());
        command
    }

    /// Builds and installs this checkout's package. Pip builds in place, so cargo's earlier work is reused.
    pub fn install_checkout(&self, requirement: &str, profile: &str) -> Result<()> {
        process::run(self.pip_install().arg(requirement).env("MATURIN_PEP517_ARGS", format!("--profile {profile}")))
    }

    /// Puts a folder on the environment's import path for good, as an editable install does.
    pub fn import_from(&self, folder: &Path) -> Result<()> {
        let script = "import pathlib, sys, sysconfig; \
                      pathlib.Path(sysconfig.get_path('purelib'), 'checkout.pth').write_text(sys.argv[1])";
        process::run(self.python().args(["-c", script]).arg(folder))
    }

    pub fn install(&self, requirements: &str) -> Result<()> {
        process::run(self.pip_install().args(["--requirement", requirements]))
    }

    /// Installs as much of a requirements file as this platform allows.
    pub fn install_where_possible(&self, requirements: &str) -> Result<()> {
        let listed = fs::read_to_string(root().join(requirements)).context(requirements.to_owned())?;
        if self.install(requirements).is_err() {
            for package in packages(&listed) {
                if process::run(self.pip_install().arg(package)).is_err() {
                    eprintln!("warning: {package} cannot be installed here; going on without it");
                }
            }
        }
        Ok(())
    }

    fn pip_install(&self) -> Command {
        let mut command = self.module("pip");
        // Compiling every module of the large packages ahead of time takes longer than the tests that use them.
        command.args(["install", "--quiet", "--no-compile"]);
        command
    }

    fn programs(&self) -> PathBuf {
        self.folder.join(if cfg!(windows) { "Scripts" } else { "bin" })
    }
}

fn packages(requirements: &str) -> impl Iterator<Item = &str> {
    requirements.lines().filter_map(|line| line.split('#').next()).map(str::trim).filter(|line| !line.is_empty())
}

#[cfg(test)]
mod tests {
    #[test]
    fn comments_and_blank_lines_are_not_packages() {
        let found: Vec<_> =
            super::packages("# Peers\nannoy==1.17  # needs C++\n\nscann; os_name == 'posix'\n").collect();
        assert_eq!(found, ["annoy==1.17", "scann; os_name == 'posix'"]);
    }
}
