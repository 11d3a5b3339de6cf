@python "%~dp0stage" %*
