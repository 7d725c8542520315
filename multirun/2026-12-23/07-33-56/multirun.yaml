hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}
    subdir: .
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: null
  searchpath: []
  callbacks: {}
  output_subdir: null
  overrides:
    hydra:
    - hydra.sweep.subdir=.
    - hydra.output_subdir=null
    - hydra/job_logging=none
    - hydra/hydra_logging=none
    task:
    - ++input='/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/b'
    - ++input='/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a'
    - ++reference='/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a'
    - ++reference=['/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a','/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/b']
    - ++job=range(1)
  job:
    name: lmsmt
    chdir: null
    override_dirname: ++input='/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a',++input='/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/b',++job=range(1),++reference='/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a',++reference=['/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a','/tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/b']
    id: ???
    num: ???
    config_name: null
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: /work/main
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: /work/main/conf
      schema: file
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: ???
    choices:
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: none
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
input: /tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a
reference:
- /tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/a
- /tmp/pytest-of-root/pytest-2/test_every_reference_on_the_co1/b
