# The maximum entropy error detector of Xiong and Zhang 2015.
name: maxent
