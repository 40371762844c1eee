"""`command.trial.read_trial`, which took the command's parsed arguments and spoke of its flags."""

import argparse
import warnings

from mcate_nb.command.learner import reading_options
from mcate_nb.command.messages import for_command
from mcate_nb.files.trial import Trial, load_trial


def read_trial(args: argparse.Namespace) -> Trial:
    """The trial that the command's arguments describe."""
    try:
        with warnings.catch_warnings(record=True, action="always") as heard:
            trial = load_trial(args.file, reading_options(args))
    except ValueError as error:
        raise ValueError(for_command(error)) from None
    for warning in heard:
        warnings.warn(for_command(warning.message), warning.category, stacklevel=2)
    return trial
